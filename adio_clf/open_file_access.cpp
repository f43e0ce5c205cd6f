// The part of OpenFile that reads and writes.
#include <algorithm>

#include "adio_clf/generic_methods.hpp"
#include "adio_clf/open_file.hpp"
#include "falls_core/checked.hpp"
#include "falls_core/cut.hpp"

namespace clf {

// One rank's part of one access, from the program's arguments to the count in its status.
class Transfer {
 public:
  Transfer(const FileView& view, const Access& access, std::atomic<int64_t>& pointer)
      : view_(view), access_(access), pointer_(pointer) {}
  Transfer(const Transfer&) = delete;
  Transfer& operator=(const Transfer&) = delete;

  // Gives back the part of the file pointer's advance that was not used.
  ~Transfer() {
    if (access_.position || reserved_ == 0) return;
    int64_t end = position_ + reserved_;
    pointer_.compare_exchange_strong(end, position_ + view_.etypes_in(finished_));
  }

  // Until this has succeeded the transfer is empty. The file pointer moves at once, so that threads
  // which share it get different bytes.
  void prepare() {
    if (view_.empty() || access_.count == 0) return;
    Memory memory = Memory::at(access_.buffer, layout_of(access_.type).elements(access_.count));
    if (view_.external32()) memory = convert(memory.size());
    reserved_ = view_.etypes_in(memory.size());
    position_ = access_.position ? *access_.position : pointer_.fetch_add(reserved_);
    view_offset_ = view_.view_offset(position_);
    checked_add(view_offset_, memory.size());
    memory_ = std::move(memory);
  }

  Direction direction() const { return access_.direction; }
  int64_t view_offset() const { return view_offset_; }
  const Memory& memory() const { return memory_; }

  // Leaves out what lies beyond the end of the file.
  void shorten(int64_t size) {
    if (size < memory_.size()) memory_.layout = slice(memory_.layout, 0, size);
  }

  void move(File& file, const Collective* collective) {
    if (memory_.size() == 0) return;
    if (direction() == Direction::write) {
      file.write(view_.view(), view_offset_, memory_, collective);
    } else {
      shorten(file.read(view_.view(), view_offset_, memory_, collective));
    }
  }

  // Returns the bytes moved.
  int64_t finish() {
    if (direction() == Direction::read && !converted_.empty()) {
      MPI_Count used = 0;
      check_mpi(PMPI_Unpack_external_c("external32", converted_.data(), std::ssize(converted_),
                                       &used, const_cast<void*>(access_.buffer), access_.count,
                                       access_.type));
    }
    return finished_ = memory_.size();
  }

 private:
  // Also for a read, so that a short one converts the rest of the buffer back to what it was.
  Memory convert(int64_t size) {
    require_same_size_in_external32(access_.type);
    converted_.resize(size);
    MPI_Count used = 0;
    if (size != 0) {
      check_mpi(PMPI_Pack_external_c("external32", access_.buffer, access_.count, access_.type,
                                     converted_.data(), size, &used));
    }
    return Memory::contiguous(converted_.data(), size);
  }

  const FileView& view_;
  const Access& access_;
  std::atomic<int64_t>& pointer_;
  Bytes converted_;
  Memory memory_;
  int64_t position_ = 0;
  int64_t reserved_ = 0;  // In etypes.
  int64_t view_offset_ = 0;
  int64_t finished_ = 0;
};

int64_t OpenFile::access(const Access& access) {
  Transfer transfer(*view_, access, position_);
  transfer.prepare();
  if (hints_.generic_independent()) {
    Attempts attempts;
    move_generic(transfer, false, attempts);
    if (const auto& failure = attempts.failure()) throw MpiError(*failure);
  } else {
    transfer.move(*file_, nullptr);
  }
  return transfer.finish();
}

int64_t OpenFile::access_together(const Access& access) {
  Attempts attempts;
  return move_together(access, attempts);
}

void OpenFile::fail_together(Direction direction, int code) {
  Attempts attempts;
  attempts.run([&] { check_mpi(code); });
  move_together({.direction = direction}, attempts);
}

int64_t OpenFile::move_together(const Access& access, Attempts& attempts) {
  ++collective_accesses_;
  Transfer transfer(*view_, access, position_);
  attempts.run([&] { transfer.prepare(); });
  if (hints_.generic_collective()) {
    move_generic(transfer, true, attempts);
  } else if (hints_.merged(access.direction)) {
    move_merged(transfer, attempts);
  } else {
    attempts.run([&] { transfer.move(*file_, nullptr); });
  }
  group_.agree(attempts);
  return transfer.finish();
}

void OpenFile::move_merged(Transfer& transfer, Attempts& attempts) {
  Collective collective{.id = std::max<uint64_t>(group_id_ + collective_accesses_, 1),
                        .rank = group_.rank(),
                        .members = std::vector<int32_t>(file_->ticket().servers.size()),
                        .window_size = hints_.window_size()};
  attempts.run([&] {
    const int64_t size = transfer.memory().size();
    if (size == 0) return;
    collective.members = file_->subfiles_touched(view_->view(), transfer.view_offset(), size);
  });
  group_.sum(collective.members);
  attempts.run([&] { transfer.move(*file_, &collective); });
}

void OpenFile::move_generic(Transfer& transfer, bool collective, Attempts& attempts) {
  FallsSet file_bytes;
  attempts.run(
      [&] { file_bytes = view_->file_bytes(transfer.view_offset(), transfer.memory().size()); });
  if (!GenericMethods::can_move(file_bytes)) {
    if (collective) generic_->move(transfer.direction(), true, {}, {}, attempts);
    attempts.run([&] { transfer.move(*file_, nullptr); });
    return;
  }
  // ROMIO's methods take no notice of the end of the file.
  attempts.run([&] {
    if (transfer.direction() == Direction::write || file_bytes.empty()) return;
    file_bytes = cut(file_bytes, 0, file_->size());
    transfer.shorten(file_bytes.size());
  });
  generic_->move(transfer.direction(), collective, file_bytes, transfer.memory(), attempts);
}

}  // namespace clf
