// The calls that read and write.
#include "mpi_front/entries.hpp"
#include "mpi_io/pmpi/requests.hpp"

namespace clf::front {
namespace {

enum class Kind : uint8_t {
  independent,
  collective,
  nonblocking_independent,
  nonblocking_collective,
  split_collective,
};

// Puts the bytes that `work` returns into the status, or 0 if it throws.
template <typename Work>
void count_in(MPI_Status* status, Work work) {
  if (status == MPI_STATUS_IGNORE || status == nullptr) {
    work();
    return;
  }
  set_moved_bytes(*status, 0);
  set_moved_bytes(*status, work());
}

// `last` is the index of the argument after the datatype.
void serve(Kind kind, GroupFile& file, const DataArguments& arguments, const Call& call,
           size_t last) {
  DataCalls& calls = file.data_calls();
  if (kind == Kind::split_collective) return calls.begin_split_collective(arguments);
  if (kind == Kind::independent || kind == Kind::collective) {
    return count_in(argument<MPI_Status*>(call, last), [&] {
      return kind == Kind::collective ? calls.collective(arguments) : calls.independent(arguments);
    });
  }
  MPI_Request& request = result(argument<MPI_Request*>(call, last));
  request = MPI_REQUEST_NULL;
  request =
      make_request(kind == Kind::nonblocking_collective ? calls.nonblocking_collective(arguments)
                                                        : calls.nonblocking_independent(arguments),
                   file);
}

// The arguments are the file, perhaps a position, the buffer, the count and the datatype.
int data_call(const Call& call, Direction direction, Start start, Kind kind, bool large_count) {
  const size_t buffer = start == Start::position ? 2 : 1;
  return on_file(call, [&](OpenFile& open) {
    const DataArguments arguments{
        .direction = direction,
        .start = start,
        .position = start == Start::position ? argument<MPI_Offset>(call, 1) : 0,
        .buffer = argument<const void*>(call, buffer),
        .count =
            large_count ? argument<MPI_Count>(call, buffer + 1) : argument<int>(call, buffer + 1),
        .type = argument<MPI_Datatype>(call, buffer + 2)};
    serve(kind, *open.file, arguments, call, buffer + 3);
  });
}

// The arguments are the file, the buffer and the status.
int end_split_collective(const Call& call) {
  return on_file(call, [&](OpenFile& open) {
    count_in(argument<MPI_Status*>(call, 2),
             [&] { return open.file->data_calls().end_split_collective(); });
  });
}

}  // namespace

void add_data_calls(Front& front) {
#define CLF_ADD(name, direction, start, kind, large_count)                                 \
  front.entry(CallId::name) = [](const Call& call) {                                       \
    return data_call(call, Direction::direction, Start::start, Kind::kind, (large_count)); \
  };
#define CLF_ADD_BOTH(name, ...) \
  CLF_ADD(name, __VA_ARGS__, false) CLF_ADD(name##_c, __VA_ARGS__, true)
#define CLF_ADD_END(name) front.entry(CallId::name) = end_split_collective;
  CLF_DATA_CALLS(CLF_ADD_BOTH)
  CLF_SPLIT_END_CALLS(CLF_ADD_END)
}

}  // namespace clf::front
