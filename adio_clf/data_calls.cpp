// The MPI calls that read and write. All go through ROMIO to the function table. On clf they also
// make up for three things that ROMIO does not do: take a count beyond int, notice an offset that
// overflows, and tell the other ranks of a collective when it refuses one rank's arguments.
#include <algorithm>
#include <climits>

#include "adio_clf/driver.hpp"

namespace {

using clf::Direction;

// A count and a type with the count within int. What is invalid stays so, for ROMIO to report.
class SmallCount {
 public:
  SmallCount(MPI_Count count, MPI_Datatype type)
      : count_(static_cast<int>(std::clamp<MPI_Count>(count, -1, INT_MAX))), type_(type) {
    if (count <= INT_MAX || MPIR_Ext_datatype_iscommitted(type) != MPI_SUCCESS) return;
    count_ = 1;
    owned_ = PMPI_Type_contiguous_c(count, type, &type_) == MPI_SUCCESS;
    if (owned_) {
      PMPI_Type_commit(&type_);
    } else {
      type_ = MPI_DATATYPE_NULL;
    }
  }
  SmallCount(const SmallCount&) = delete;
  SmallCount& operator=(const SmallCount&) = delete;
  ~SmallCount() {
    if (owned_) PMPI_Type_free(&type_);
  }

  int count() const { return count_; }
  MPI_Datatype type() const { return type_; }

 private:
  int count_;
  MPI_Datatype type_;
  bool owned_ = false;
};

// `romio` takes the offset, the count and the type. `together` says whether the ranks meet in it.
template <typename Romio>
int access(Direction direction, bool together, MPI_File handle, MPI_Offset offset, MPI_Count count,
           MPI_Datatype type, Romio romio) {
  clf::OpenFile* file = clf::clf_file(handle);
  if (!file) return romio(offset, count, type);

  if (offset > (INT64_MAX - handle->disp) / handle->etype_size) offset = -1;
  const SmallCount small(count, type);
  if (!together) return romio(offset, small.count(), small.type());

  const uint64_t accesses = file->collective_accesses();
  const int begun = handle->split_coll_count;
  const int code = romio(offset, small.count(), small.type());
  if (code != MPI_SUCCESS) handle->split_coll_count = begun;
  if (file->collective_accesses() == accesses) {
    // An error handler may have cleared the code.
    clf::guarded([&] { file->fail_together(direction, code == MPI_SUCCESS ? MPI_ERR_ARG : code); });
  }
  return code;
}

}  // namespace

// Each defines one call. The last argument is the type of the call's own last one, if it has any.
// NOLINTBEGIN(bugprone-macro-parentheses)
#define CLF_AT_POINTER(name, Count, direction, together, Buffer, ...)          \
  extern "C" decltype(PMPI_File_##name) romio_File_##name;                     \
  int PMPI_File_##name(MPI_File fh, Buffer buf, Count count,                   \
                       MPI_Datatype datatype __VA_OPT__(, __VA_ARGS__ last)) { \
    return access(direction, together, fh, 0, count, datatype,                 \
                  [&](MPI_Offset, MPI_Count n, MPI_Datatype type) {            \
                    return romio_File_##name(fh, buf, static_cast<Count>(n),   \
                                             type __VA_OPT__(, last));         \
                  });                                                          \
  }

#define CLF_AT_OFFSET(name, Count, direction, together, Buffer, ...)             \
  extern "C" decltype(PMPI_File_##name) romio_File_##name;                       \
  int PMPI_File_##name(MPI_File fh, MPI_Offset offset, Buffer buf, Count count,  \
                       MPI_Datatype datatype __VA_OPT__(, __VA_ARGS__ last)) {   \
    return access(direction, together, fh, offset, count, datatype,              \
                  [&](MPI_Offset at, MPI_Count n, MPI_Datatype type) {           \
                    return romio_File_##name(fh, at, buf, static_cast<Count>(n), \
                                             type __VA_OPT__(, last));           \
                  });                                                            \
  }

#define CLF_FOUR_FORMS(verb, suffix, ...)                  \
  CLF_AT_POINTER(verb##suffix, int, __VA_ARGS__)           \
  CLF_AT_POINTER(verb##suffix##_c, MPI_Count, __VA_ARGS__) \
  CLF_AT_OFFSET(verb##_at##suffix, int, __VA_ARGS__)       \
  CLF_AT_OFFSET(verb##_at##suffix##_c, MPI_Count, __VA_ARGS__)

#define CLF_CALLS(verb, Buffer)                                           \
  CLF_FOUR_FORMS(verb, , Direction::verb, false, Buffer, MPI_Status*)     \
  CLF_FOUR_FORMS(verb, _all, Direction::verb, true, Buffer, MPI_Status*)  \
  CLF_FOUR_FORMS(verb, _all_begin, Direction::verb, true, Buffer)         \
  CLF_FOUR_FORMS(i##verb, , Direction::verb, false, Buffer, MPI_Request*) \
  CLF_FOUR_FORMS(i##verb, _all, Direction::verb, false, Buffer, MPI_Request*)

CLF_CALLS(read, void*)
CLF_CALLS(write, const void*)
// NOLINTEND(bugprone-macro-parentheses)
