#include "adio_clf/romio_methods.hpp"

#include <algorithm>
#include <boost/core/noncopyable.hpp>
#include <climits>

#include "adio_clf/handle.hpp"
#include "adio_clf/romio_flags.hpp"
#include "adio_clf/romio_lock.hpp"
#include "falls_core/cursor.hpp"
#include "falls_core/cut.hpp"

namespace clf {
namespace {

// A datatype that ROMIO takes for the given pieces. It comes with its offset list attached, since
// ROMIO's flattener is wrong for some nested types.
class ListedType : boost::noncopyable {
 public:
  explicit ListedType(const FallsSet& pieces) {
    lengths_.reserve(pieces.pieces());
    offsets_.reserve(pieces.pieces());
    for_each_piece(Cursor(pieces), [&](int64_t offset, int64_t length) {
      offsets_.push_back(offset);
      lengths_.push_back(length);
    });
    // Only its size matters, and that it is not contiguous.
    MPI_Datatype dense = MPI_DATATYPE_NULL;
    check_mpi(PMPI_Type_contiguous(static_cast<int>(pieces.size()), MPI_BYTE, &dense));
    check_mpi(PMPI_Type_create_resized(dense, 0, pieces.size() + 1, &type_));
    PMPI_Type_free(&dense);
    list_ = {.type = type_,
             .count = std::ssize(offsets_),
             .blocklens = lengths_.data(),
             .indices = offsets_.data(),
             .lb_idx = -1,
             .ub_idx = -1,
             .refct = 2};  // One is ours, so ROMIO never frees it.
    PMPI_Type_set_attr(type_, ADIOI_Flattened_type_keyval, &list_);
  }
  ~ListedType() { PMPI_Type_free(&type_); }

  MPI_Datatype type() const { return type_; }

 private:
  std::vector<ADIO_Offset> offsets_;
  std::vector<ADIO_Offset> lengths_;
  ADIOI_Flatlist_node list_{};
  MPI_Datatype type_ = MPI_DATATYPE_NULL;
};

// The contiguous accesses of one call of a generic method. ROMIO is told of no failure, because a
// rank that hears of one leaves two-phase I/O and hangs the others.
class Blocks {
 public:
  Blocks(File& file, File& locker, Direction direction, FirstError& first_error)
      : file_(file), locker_(locker), direction_(direction), first_error_(first_error) {}

  void read(int64_t offset, std::span<std::byte> block) {
    first_error_.run([&] {
      read_padded(offset, block);
      if (direction_ == Direction::write && !lock_) before_.assign(block.begin(), block.end());
    });
  }

  void write(int64_t offset, std::span<const std::byte> block) {
    first_error_.run([&] {
      before_.empty() ? write_plain(lock_ ? locker_ : file_, offset, block) : patch(offset, block);
    });
    before_.clear();
  }

  void lock(int64_t offset, int64_t length) {
    first_error_.run([&] { lock_ = take_lock(offset, length); });
  }
  void unlock() { lock_.reset(); }

 private:
  std::shared_ptr<File::Lock> take_lock(int64_t offset, int64_t length) {
    const StageTimer timer(Stage::locks);
    return locker_.lock(offset, length);
  }

  // ROMIO ignores a short count, and would write back what its buffer held before.
  void read_padded(int64_t offset, std::span<std::byte> block) {
    const StageTimer timer(Stage::servers);
    const int64_t found =
        file_.read(file_.whole(), offset, Memory::contiguous(block.data(), std::ssize(block)));
    std::ranges::fill(block.subspan(found), std::byte{0});
  }

  static void write_plain(File& file, int64_t offset, std::span<const std::byte> block) {
    const StageTimer timer(Stage::servers);
    file.write(file.whole(), offset, Memory::contiguous(block.data(), std::ssize(block)));
  }

  // Two-phase I/O fills holes by an unlocked read, and then waits for other ranks. A lock held
  // meanwhile could deadlock. So the block is read again under a lock, and only the bytes that the
  // ranks changed are taken over.
  void patch(int64_t offset, std::span<const std::byte> block) {
    Bytes now(block.size());
    const auto lock = take_lock(offset, std::ssize(block));
    read_padded(offset, now);
    if (now == before_) return write_plain(locker_, offset, block);
    for (size_t i = 0; i < now.size(); ++i) {
      if (block[i] != before_[i]) now[i] = block[i];
    }
    write_plain(locker_, offset, now);
  }

  File& file_;
  File& locker_;
  Direction direction_;
  FirstError& first_error_;
  std::shared_ptr<File::Lock> lock_;
  Bytes before_;  // What an unlocked read found in the block that is written next.
};

Blocks& blocks_of(ADIO_File handle) {
  return *static_cast<Blocks*>(handle->fs_ptr);
}

// With the arguments that call_romio() passes, every access has an explicit offset and counts
// MPI_BYTE.
ADIOI_Fns table{
    .ADIOI_xxx_OpenColl = [](ADIO_File handle, int, int mode, int*) { mark_open(handle, mode); },
    .ADIOI_xxx_ReadContig =
        [](ADIO_File handle, void* buffer, AdioCount count, MPI_Datatype, int, ADIO_Offset offset,
           ADIO_Status* status, int* code) {
          blocks_of(handle).read(offset, std::span(static_cast<std::byte*>(buffer), count));
          MPIR_Status_set_bytes(status, MPI_BYTE, count);
          *code = MPI_SUCCESS;
        },
    .ADIOI_xxx_WriteContig =
        [](ADIO_File handle, const void* buffer, AdioCount count, MPI_Datatype, int,
           ADIO_Offset offset, ADIO_Status*, int* code) {
          blocks_of(handle).write(offset, std::span(static_cast<const std::byte*>(buffer), count));
          *code = MPI_SUCCESS;
        },
    .ADIOI_xxx_SetInfo = ADIOI_GEN_SetInfo,
    .ADIOI_xxx_ReadStrided = ADIOI_GEN_ReadStrided,
    .ADIOI_xxx_WriteStrided = ADIOI_GEN_WriteStrided,
    .ADIOI_xxx_Close = [](ADIO_File, int* code) { *code = MPI_SUCCESS; },
    .ADIOI_xxx_Feature = [](ADIO_File, int feature) -> int {
      return feature == ADIO_DATA_SIEVING_WRITES;
    },
    .fsname = "clf",
    .ADIOI_xxx_SetLock =
        [](ADIO_File handle, int, int type, ADIO_Offset offset, int, ADIO_Offset length) {
          type == F_UNLCK ? blocks_of(handle).unlock() : blocks_of(handle).lock(offset, length);
          return MPI_SUCCESS;
        },
};

// The file side or the memory side of an access, as ROMIO's arguments.
class Side {
 public:
  Side() = default;
  explicit Side(const FallsSet& pieces) {
    if (pieces.dense()) {
      origin_ = pieces.lower();
      count_ = static_cast<int>(pieces.size());
    } else {
      listed_ = std::make_unique<ListedType>(pieces);
      count_ = 1;
    }
  }

  bool dense() const { return !listed_; }
  int64_t origin() const { return origin_; }
  int count() const { return count_; }
  MPI_Datatype type() const { return listed_ ? listed_->type() : MPI_BYTE; }

 private:
  std::unique_ptr<ListedType> listed_;
  int64_t origin_ = 0;
  int count_ = 0;
};

// Serves the blocking calls that the hints give to ROMIO.
class RomioMethod final : public AccessMethod {
 public:
  RomioMethod(std::unique_ptr<AccessMethod> next, MPI_File handle,
              std::shared_ptr<File>& last_locker)
      : AccessMethod(std::move(next)), handle_(handle) {
    const Ticket& ticket = settings_.file->ticket();
    if (!last_locker || last_locker->ticket().attributes.id != ticket.attributes.id)
      last_locker = session_.make_file(ticket);
    locker_ = last_locker;
  }

  // ROMIO would sieve the gaps of every band.
  Rounds rounds(const Call& call) const override {
    return serves(call) ? Rounds::consecutive : next_->rounds(call);
  }

  void move(Transfer& transfer, const Collective* merge) override {
    if (!serves(transfer.call())) return next_->move(transfer, merge);
    FirstError first_error;
    move_round(transfer, false, first_error);
    first_error.throw_if_failed();
  }

  void move_collectively(Transfer& transfer, FirstError& first_error) override {
    serves(transfer.call()) ? move_round(transfer, true, first_error)
                            : next_->move_collectively(transfer, first_error);
  }

 private:
  void describe_own(HintList& hints) const override {
    hints["cb_nodes"] = std::to_string(handle_->hints->cb_nodes);
  }

  // ROMIO calls MPI, which the threads of nonblocking calls must not.
  bool serves(const Call& call) const {
    const Hints& hints = settings_.hints;
    return !call.nonblocking &&
           (call.collective ? hints.generic_collective() : hints.generic_independent());
  }

  void move_round(Transfer& transfer, bool collective, FirstError& first_error);
  void call_romio(Direction direction, bool collective, const FallsSet& file_bytes,
                  const Memory& memory, FirstError& first_error) const;

  MPI_File handle_;
  // A second File with the same ticket, for read-modify-write cycles. Its locks hold off the writes
  // of this process's other threads too, which go through the plan's File.
  std::shared_ptr<File> locker_;
};

void RomioMethod::move_round(Transfer& transfer, bool collective, FirstError& first_error) {
  const Direction direction = transfer.direction();
  Round round = transfer.round(first_error);
  FallsSet file_bytes;
  first_error.run(
      [&] { file_bytes = settings_.view->file_bytes(round.view_offset, round.memory.size()); });
  // ROMIO counts in int and assumes that pieces do not overlap.
  if (file_bytes.size() > INT_MAX || file_bytes.order() != Order::ascending) {
    if (collective) call_romio(direction, true, {}, {}, first_error);
    return first_error.run([&] { next_->move(transfer, nullptr); });
  }
  // ROMIO's methods take no notice of the end of the file.
  const bool empty = round.empty();
  first_error.run([&] {
    if (direction == Direction::write || empty) return;
    const StageTimer timer(Stage::sizes);
    file_bytes = cut(file_bytes, 0, settings_.file->size());
    round.memory.layout = slice(round.memory.layout, 0, file_bytes.size());
  });
  if (collective || !empty)
    call_romio(direction, collective, file_bytes, round.memory, first_error);
  const MethodId method = collective ? MethodId::romio_two_phase : MethodId::romio_sieving;
  first_error.run([&] { transfer.advance(round.memory.size(), method); });
}

// `memory` and `file_bytes` have the same size and, for a read, end within the file. A collective
// call goes on after an error, as the other ranks need it to.
void RomioMethod::call_romio(Direction direction, bool collective, const FallsSet& file_bytes,
                             const Memory& memory, FirstError& first_error) const {
  const StageTimer timer(Stage::romio);
  std::pair<Side, Side> sides;  // They stay empty after a failure.
  first_error.run([&] { sides = {Side(file_bytes), Side(memory.layout)}; });
  const Side& in_file = sides.first;
  const Side& in_memory = sides.second;

  // A copy, so that threads can make independent calls at once. Its view is just this access.
  ADIOI_FileD handle = *handle_;
  Blocks blocks(*settings_.file, *locker_, direction, first_error);
  handle.fs_ptr = &blocks;
  handle.disp = in_file.origin();
  handle.filetype = in_file.type();

  const RomioBackoff backoff;
  MPI_Status status{};
  int code = MPI_SUCCESS;
  const auto call = [&](auto method, int64_t offset = 0) {
    method(&handle, memory.address(in_memory.origin()), in_memory.count(), in_memory.type(),
           ADIO_EXPLICIT_OFFSET, offset, &status, &code);
  };
  if (!collective && in_file.dense() && in_memory.dense()) {
    direction == Direction::read ? call(table.ADIOI_xxx_ReadContig, in_file.origin())
                                 : call(table.ADIOI_xxx_WriteContig, in_file.origin());
  } else if (direction == Direction::read) {
    call(collective ? ADIOI_GEN_ReadStridedColl : ADIOI_GEN_ReadStrided);
  } else {
    call(collective ? ADIOI_GEN_WriteStridedColl : ADIOI_GEN_WriteStrided);
  }
  first_error.run([&] { check_mpi(code); });
}

// The handle on which ROMIO's methods run. Its function table does contiguous I/O safely.
class RomioHandle final : public GenericMethods, private boost::noncopyable {
 public:
  // It takes the name and the stripe unit from the file, which a change of layout leaves as they
  // are.
  RomioHandle(const Group& group, const AccessSettings& settings) {
    HintList hints = settings.hints.for_generic_methods();
    // The hints file must not turn on this experimental variant, which needs real datatypes.
    hints["romio_cb_pfr"] = "disable";
    hints["romio_no_indep_rw"] = "false";
    // ROMIO's default. Left unset, it would come from the first hints file that ROMIO ever read.
    hints.emplace("cb_config_list", "*:1");
    const Ticket& ticket = settings.file->ticket();
    const int64_t unit = ticket.attributes.striping.unit;
    hints["striping_unit"] = std::to_string(unit <= INT_MAX ? unit : 0);
    const OpenedHandle opened = open_handle(group.comm(), ticket.path, table, MPI_MODE_RDWR, hints);
    // Only cb_config_list can make it fail.
    if (opened.code != MPI_SUCCESS)
      throw MpiError(MPI_ERR_INFO_VALUE,
                     settings.hints.given_aggregators.text("it matches no host"));
    handle_ = opened.handle;
    const RomioLock lock;
    ADIOI_Flatten_and_find(MPI_BYTE);  // Makes the key for ListedType.
  }
  ~RomioHandle() override {
    int code = MPI_SUCCESS;
    ADIO_Close(handle_, &code);
    MPIO_File_free(&handle_);
  }

  std::unique_ptr<AccessMethod> stack_on(std::unique_ptr<AccessMethod> next) override {
    return std::make_unique<RomioMethod>(std::move(next), handle_, last_locker_);
  }

 private:
  MPI_File handle_ = MPI_FILE_NULL;
  std::shared_ptr<File> last_locker_;  // Serves the next plan too, unless its layout differs.
};

}  // namespace

std::shared_ptr<GenericMethods> make_romio_methods(const Group& group,
                                                   const AccessSettings& settings) {
  return std::make_shared<RomioHandle>(group, settings);
}

}  // namespace clf
