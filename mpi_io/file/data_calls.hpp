// MPI's calls that read and write. Each checks its arguments, makes a Transfer of them, places that
// at an offset or a file pointer, and hands it to the plan's access method.
#pragma once

#include <mpi.h>

#include <cstdint>
#include <memory>
#include <optional>

#include "mpi_io/file/file_state.hpp"

namespace clf {

// Where an access starts. A collective one at the shared pointer is in the order of the ranks.
enum class Start : uint8_t { position, individual_pointer, shared_pointer };

struct DataArguments {
  Direction direction = Direction::read;
  Start start = Start::position;
  int64_t position = 0;  // In etypes, for Start::position.
  const void* buffer = nullptr;
  int64_t count = 0;
  MPI_Datatype type = MPI_BYTE;
};

// Functions that return a number return the bytes of memory that were moved. Threads may make
// independent calls at once.
class DataCalls {
 public:
  explicit DataCalls(FileState& state) : state_(state) {}

  int64_t independent(const DataArguments& arguments);
  std::shared_ptr<Operation> nonblocking_independent(const DataArguments& arguments);

  // These three throw on every rank or on none.
  int64_t collective(const DataArguments& arguments);
  void begin_split_collective(const DataArguments& arguments);
  int64_t end_split_collective();
  // It waits for no other rank, so each rank hears only of its own error.
  std::shared_ptr<Operation> nonblocking_collective(const DataArguments& arguments);

  // For a front that refuses a rank's arguments by itself: these take that rank's place in
  // collective() and nonblocking_collective(), so that the others do not wait for it.
  void fail_collective(Direction direction, int code);
  void skip_nonblocking_collective(Direction direction);
  // Counts the calls of collective() and nonblocking_collective(). If it has not changed when a
  // call fails, the front has refused that call, and must take the rank's place.
  uint64_t collectives_begun() const { return collectives_begun_; }

  // At close: a split collective that has not ended counts as a freed request.
  void abandon_split_collective();

 private:
  using PointerReservation = std::optional<IndividualPointer::Reservation>;

  std::shared_ptr<Transfer> make_nonblocking(const DataArguments& arguments, bool collective) const;
  void check(Transfer& transfer, const DataArguments& arguments);
  void prepare(Transfer& transfer, const DataArguments& arguments, PointerReservation& reserved);
  void prepare_collectively(Transfer& transfer, const DataArguments& arguments,
                            PointerReservation& reserved, FirstError& first_error);
  void move_collectively(Transfer& transfer, FirstError& first_error);
  std::shared_ptr<Operation> enqueue(std::shared_ptr<Transfer> transfer,
                                     PointerReservation& reserved);

  FileState& state_;
  uint64_t collectives_begun_ = 0;
  std::shared_ptr<Operation> split_collective_;  // Between its begin and its end.
};

}  // namespace clf
