// The MPI calls that read and write.
//
// Those for which ADIO has an entry go through ROMIO to the function table. On clf they also make
// up for three things that ROMIO does not do: take a count beyond int, notice an offset that
// overflows, and tell the other ranks of a collective when it refuses one rank's arguments.
//
// ADIO has no entries for split collectives, which ROMIO completes at once, or for the shared file
// pointer, which it keeps in a hidden file. On clf those calls go straight to the file.
#include <algorithm>
#include <climits>

#include "adio_clf/driver.hpp"
#include "adio_clf/error_handlers.hpp"
#include "adio_clf/requests.hpp"

namespace {

using clf::DataAccess;
using clf::Direction;
using clf::OpenFile;
using clf::Start;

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

enum class Ranks : uint8_t { alone, meeting, posting };

// `romio` takes the offset, the count and the type.
template <typename Romio>
int through_romio(Direction direction, Ranks ranks, MPI_File handle, MPI_Offset offset,
                  MPI_Count count, MPI_Datatype type, Romio romio) {
  OpenFile* file = clf::clf_file(handle);
  if (!file) return romio(offset, count, type);

  const clf::RomioExemption exemption(true);
  if (offset > INT64_MAX - handle->disp) offset = -1;
  const SmallCount small(count, type);
  if (ranks == Ranks::alone) return romio(offset, small.count(), small.type());

  const uint64_t accesses = file->collective_accesses();
  int code = MPI_SUCCESS;
  {
    const clf::HandlersPostponed until_the_ranks_have_met;
    code = romio(offset, small.count(), small.type());
  }
  if (code == MPI_SUCCESS) return code;
  if (file->collective_accesses() == accesses) {
    const int agreed = clf::guarded([&] {
      ranks == Ranks::posting ? file->post_absence(direction)
                              : file->fail_together(direction, code);
    });
    // A lower rank may have failed for another reason.
    if (ranks != Ranks::posting && agreed != MPI_SUCCESS) code = agreed;
  }
  return MPIO_Err_return_file(handle, code);
}

template <typename Work>
int counting(MPI_File handle, MPI_Status* status, Work work) {
  MPIR_Status_set_bytes(status, MPI_BYTE, 0);
  return clf::reporting(handle, [&] { MPIR_Status_set_bytes(status, MPI_BYTE, work()); });
}

int access_alone(MPI_File handle, const DataAccess& access, MPI_Status* status) {
  return counting(handle, status, [&] { return clf::clf_file(handle)->access(access); });
}

int access_together(MPI_File handle, const DataAccess& access, MPI_Status* status) {
  return counting(handle, status, [&] { return clf::clf_file(handle)->access_together(access); });
}

int post(MPI_File handle, const DataAccess& access, MPI_Request* request) {
  OpenFile& file = *clf::clf_file(handle);
  *request = MPI_REQUEST_NULL;
  return clf::reporting(handle, [&] { *request = make_request(file.post(access), file); });
}

int begin(MPI_File handle, const DataAccess& access) {
  return clf::reporting(handle, [&] { clf::clf_file(handle)->begin_together(access); });
}

}  // namespace

// Each of the first five defines one call. `Last` is the type of its last argument.
// NOLINTBEGIN(bugprone-macro-parentheses)
#define CLF_AT_POINTER(name, Count, direction, ranks, Buffer, Last)                              \
  extern "C" decltype(PMPI_File_##name) romio_File_##name;                                       \
  int PMPI_File_##name(MPI_File fh, Buffer buf, Count count, MPI_Datatype datatype, Last last) { \
    return through_romio(direction, ranks, fh, 0, count, datatype,                               \
                         [&](MPI_Offset, MPI_Count n, MPI_Datatype type) {                       \
                           return romio_File_##name(fh, buf, static_cast<Count>(n), type, last); \
                         });                                                                     \
  }

#define CLF_AT_OFFSET(name, Count, direction, ranks, Buffer, Last)                            \
  extern "C" decltype(PMPI_File_##name) romio_File_##name;                                    \
  int PMPI_File_##name(MPI_File fh, MPI_Offset offset, Buffer buf, Count count,               \
                       MPI_Datatype datatype, Last last) {                                    \
    return through_romio(direction, ranks, fh, offset, count, datatype,                       \
                         [&](MPI_Offset at, MPI_Count n, MPI_Datatype type) {                 \
                           return romio_File_##name(fh, at, buf, static_cast<Count>(n), type, \
                                                    last);                                    \
                         });                                                                  \
  }

#define CLF_STRAIGHT(name, Count, direction, Buffer, start, serve, ...)                            \
  extern "C" decltype(PMPI_File_##name) romio_File_##name;                                         \
  int PMPI_File_##name(MPI_File fh, Buffer buf, Count count,                                       \
                       MPI_Datatype datatype __VA_OPT__(, __VA_ARGS__ last)) {                     \
    if (!clf::clf_file(fh)) return romio_File_##name(fh, buf, count, datatype __VA_OPT__(, last)); \
    return serve(fh, {direction, start, 0, buf, count, datatype} __VA_OPT__(, last));              \
  }

#define CLF_BEGIN_AT(name, Count, direction, Buffer)                                    \
  extern "C" decltype(PMPI_File_##name) romio_File_##name;                              \
  int PMPI_File_##name(MPI_File fh, MPI_Offset offset, Buffer buf, Count count,         \
                       MPI_Datatype datatype) {                                         \
    if (!clf::clf_file(fh)) return romio_File_##name(fh, offset, buf, count, datatype); \
    return begin(fh, {direction, Start::position, offset, buf, count, datatype});       \
  }

#define CLF_END(name, Buffer)                                          \
  extern "C" decltype(PMPI_File_##name) romio_File_##name;             \
  int PMPI_File_##name(MPI_File fh, Buffer buf, MPI_Status* status) {  \
    OpenFile* file = clf::clf_file(fh);                                \
    if (!file) return romio_File_##name(fh, buf, status);              \
    return counting(fh, status, [&] { return file->end_together(); }); \
  }

#define CLF_BOTH_COUNTS(define, name, ...) \
  define(name, int, __VA_ARGS__) define(name##_c, MPI_Count, __VA_ARGS__)

#define CLF_FOUR_FORMS(verb, suffix, ...)                    \
  CLF_BOTH_COUNTS(CLF_AT_POINTER, verb##suffix, __VA_ARGS__) \
  CLF_BOTH_COUNTS(CLF_AT_OFFSET, verb##_at##suffix, __VA_ARGS__)

#define CLF_SHARED(name, direction, Buffer, ...) \
  CLF_BOTH_COUNTS(CLF_STRAIGHT, name, direction, Buffer, Start::shared_pointer, __VA_ARGS__)

#define CLF_CALLS(verb, Buffer)                                                        \
  CLF_FOUR_FORMS(verb, , Direction::verb, Ranks::alone, Buffer, MPI_Status*)           \
  CLF_FOUR_FORMS(verb, _all, Direction::verb, Ranks::meeting, Buffer, MPI_Status*)     \
  CLF_FOUR_FORMS(i##verb, , Direction::verb, Ranks::alone, Buffer, MPI_Request*)       \
  CLF_FOUR_FORMS(i##verb, _all, Direction::verb, Ranks::posting, Buffer, MPI_Request*) \
  CLF_SHARED(verb##_shared, Direction::verb, Buffer, access_alone, MPI_Status*)        \
  CLF_SHARED(i##verb##_shared, Direction::verb, Buffer, post, MPI_Request*)            \
  CLF_SHARED(verb##_ordered, Direction::verb, Buffer, access_together, MPI_Status*)    \
  CLF_SHARED(verb##_ordered_begin, Direction::verb, Buffer, begin)                     \
  CLF_BOTH_COUNTS(CLF_STRAIGHT, verb##_all_begin, Direction::verb, Buffer,             \
                  Start::individual_pointer, begin)                                    \
  CLF_BOTH_COUNTS(CLF_BEGIN_AT, verb##_at_all_begin, Direction::verb, Buffer)          \
  CLF_END(verb##_all_end, Buffer)                                                      \
  CLF_END(verb##_at_all_end, Buffer)                                                   \
  CLF_END(verb##_ordered_end, Buffer)

CLF_CALLS(read, void*)
CLF_CALLS(write, const void*)
// NOLINTEND(bugprone-macro-parentheses)
