// The MPI calls that read and write.
//
// Those for which ADIO has an entry go through ROMIO to the function table. On clf they also make
// up for three things that ROMIO does not do: take a count beyond int, notice an offset that
// overflows, and tell the other ranks of a collective when it refuses one rank's arguments.
//
// ADIO has no entries for split collectives, which ROMIO completes at once, or for the shared file
// pointer, which it keeps in a hidden file. On clf those calls go straight to the file.
#include <algorithm>
#include <boost/core/noncopyable.hpp>
#include <climits>

#include "adio_clf/driver.hpp"
#include "adio_clf/romio_flags.hpp"
#include "mpi_io/pmpi/requests.hpp"

namespace {

using clf::DataArguments;
using clf::Direction;
using clf::GroupFile;
using clf::Start;

// A count and a type with the count within int. What is invalid stays so, for ROMIO to report.
class SmallCount : boost::noncopyable {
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

enum class Kind : uint8_t { independent, collective, nonblocking_collective };

// Passes a call on to `romio`, ROMIO's own version of it, which takes the offset, the count and the
// type.
template <typename Romio>
int through_romio(Direction direction, Kind kind, MPI_File handle, MPI_Offset offset,
                  MPI_Count count, MPI_Datatype type, Romio romio) {
  GroupFile* file = clf::clf_file(handle);
  if (!file) return romio(offset, count, type);

  const clf::RomioLockExemption exemption;
  if (offset > INT64_MAX - handle->disp) offset = -1;  // So that ROMIO refuses it.
  const SmallCount small(count, type);
  if (kind == Kind::independent) return romio(offset, small.count(), small.type());

  clf::DataCalls& calls = file->data_calls();
  const uint64_t begun = calls.collectives_begun();
  int code = MPI_SUCCESS;
  {
    const clf::HandlersPostponed until_the_ranks_have_met;
    code = romio(offset, small.count(), small.type());
  }
  if (code == MPI_SUCCESS) return code;
  if (calls.collectives_begun() == begun) {
    const int agreed = clf::outside_romio([&] {
      kind == Kind::nonblocking_collective ? calls.skip_nonblocking_collective(direction)
                                           : calls.fail_collective(direction, code);
    });
    // A lower rank may have failed for another reason.
    if (kind != Kind::nonblocking_collective && agreed != MPI_SUCCESS) code = agreed;
  }
  return MPIO_Err_return_file(handle, code);
}

clf::DataCalls& calls_of(MPI_File handle) {
  return clf::clf_file(handle)->data_calls();
}

// As reporting(), and puts the bytes that `work` returns into the status.
template <typename Work>
int counting(MPI_File handle, MPI_Status* status, Work work) {
  MPIR_Status_set_bytes(status, MPI_BYTE, 0);
  return clf::reporting(handle, [&] { MPIR_Status_set_bytes(status, MPI_BYTE, work()); });
}

int independent(MPI_File handle, const DataArguments& arguments, MPI_Status* status) {
  return counting(handle, status, [&] { return calls_of(handle).independent(arguments); });
}

int collective(MPI_File handle, const DataArguments& arguments, MPI_Status* status) {
  return counting(handle, status, [&] { return calls_of(handle).collective(arguments); });
}

int nonblocking(MPI_File handle, const DataArguments& arguments, MPI_Request* request) {
  GroupFile& file = *clf::clf_file(handle);
  *request = MPI_REQUEST_NULL;
  return clf::reporting(handle, [&] {
    *request = make_request(file.data_calls().nonblocking_independent(arguments), file);
  });
}

int begin(MPI_File handle, const DataArguments& arguments) {
  return clf::reporting(handle, [&] { calls_of(handle).begin_split_collective(arguments); });
}

}  // namespace

// These define PMPI_File_write_all and its like; romio/CMakeLists.txt adds the MPI_ names, and
// renames ROMIO's own to romio_File_write_all. Each of the first five defines one call. `Last` is
// the type of its last argument. NOLINTBEGIN(bugprone-macro-parentheses)
#define CLF_AT_POINTER(name, Count, direction, kind, Buffer, Last)                               \
  extern "C" decltype(PMPI_File_##name) romio_File_##name;                                       \
  int PMPI_File_##name(MPI_File fh, Buffer buf, Count count, MPI_Datatype datatype, Last last) { \
    return through_romio(direction, kind, fh, 0, count, datatype,                                \
                         [&](MPI_Offset, MPI_Count n, MPI_Datatype type) {                       \
                           return romio_File_##name(fh, buf, static_cast<Count>(n), type, last); \
                         });                                                                     \
  }

#define CLF_AT_OFFSET(name, Count, direction, kind, Buffer, Last)                             \
  extern "C" decltype(PMPI_File_##name) romio_File_##name;                                    \
  int PMPI_File_##name(MPI_File fh, MPI_Offset offset, Buffer buf, Count count,               \
                       MPI_Datatype datatype, Last last) {                                    \
    return through_romio(direction, kind, fh, offset, count, datatype,                        \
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

#define CLF_END(name, Buffer)                                                               \
  extern "C" decltype(PMPI_File_##name) romio_File_##name;                                  \
  int PMPI_File_##name(MPI_File fh, Buffer buf, MPI_Status* status) {                       \
    GroupFile* file = clf::clf_file(fh);                                                    \
    if (!file) return romio_File_##name(fh, buf, status);                                   \
    return counting(fh, status, [&] { return file->data_calls().end_split_collective(); }); \
  }

#define CLF_BOTH_COUNTS(define, name, ...) \
  define(name, int, __VA_ARGS__) define(name##_c, MPI_Count, __VA_ARGS__)

#define CLF_FOUR_FORMS(verb, suffix, ...)                    \
  CLF_BOTH_COUNTS(CLF_AT_POINTER, verb##suffix, __VA_ARGS__) \
  CLF_BOTH_COUNTS(CLF_AT_OFFSET, verb##_at##suffix, __VA_ARGS__)

#define CLF_SHARED(name, direction, Buffer, ...) \
  CLF_BOTH_COUNTS(CLF_STRAIGHT, name, direction, Buffer, Start::shared_pointer, __VA_ARGS__)

#define CLF_CALLS(verb, Buffer)                                                        \
  CLF_FOUR_FORMS(verb, , Direction::verb, Kind::independent, Buffer, MPI_Status*)      \
  CLF_FOUR_FORMS(verb, _all, Direction::verb, Kind::collective, Buffer, MPI_Status*)   \
  CLF_FOUR_FORMS(i##verb, , Direction::verb, Kind::independent, Buffer, MPI_Request*)  \
  CLF_FOUR_FORMS(i##verb, _all, Direction::verb, Kind::nonblocking_collective, Buffer, \
                 MPI_Request*)                                                         \
  CLF_SHARED(verb##_shared, Direction::verb, Buffer, independent, MPI_Status*)         \
  CLF_SHARED(i##verb##_shared, Direction::verb, Buffer, nonblocking, MPI_Request*)     \
  CLF_SHARED(verb##_ordered, Direction::verb, Buffer, collective, MPI_Status*)         \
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
