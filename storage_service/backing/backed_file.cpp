#include "storage_service/backing/backed_file.hpp"

#include <algorithm>
#include <shared_mutex>

#include "storage_service/backing/slice_copy.hpp"

namespace clf {

DiskFile& BackedFile::holder() {
  if (!loss_.empty()) throw Error(Code::io, loss_);
  return buffer_.file ? *buffer_.file : real_;
}

int64_t BackedFile::read(int64_t offset, std::span<std::byte> data) {
  const std::shared_lock stays(mutex_);
  const auto copy = buffer_.file ? nullptr : store_.copies().find(stripes_, real_);
  DiskFile& source = copy ? *copy : holder();
  const int64_t got = source.read(offset, data);
  if (&source != &real_) counters_.buffer_bytes_read += got;
  return got;
}

template <typename Change>
bool BackedFile::change_buffer(int64_t growth, Change change) {
  std::shared_lock stays(mutex_);
  if (&holder() != &real_) {
    try {
      if (!sealed_ && store_.make_room(growth)) {
        change(*buffer_.file);
        return true;
      }
    } catch (const Error& error) {
      const Code code = error.code();
      if (!lacks_space(code) && code != Code::overflow) throw;
    }
    stays.unlock();
    const auto [copy, loss] = drain_slice();
    if (!loss.empty()) throw Error(Code::io, loss);
    if (copy.reached < copy.size) throw Error(Code::in_progress, "its buffer is being drained");
  }
  store_.copies().drop(stripes_);
  changed_direct_ = true;
  return false;
}

void BackedFile::write(int64_t offset, std::span<const std::byte> data) {
  if (!change_buffer(std::ssize(data), [&](DiskFile& buffer) { buffer.write(offset, data); }))
    real_.write(offset, data);
}

void BackedFile::settle(const RealSize& size) {
  const int64_t own = stripes_.bytes_before(size.size);
  const bool buffered = change_buffer(0, [&](DiskFile& buffer) {
    if (!size.reserve || buffer.state().size < own) buffer.resize(own);
  });
  if (buffered) return;
  real_.flush();
  real_.refresh(0, max_offset);
}

DiskFile::State BackedFile::state() {
  const std::shared_lock stays(mutex_);
  return holder().state();
}

std::optional<std::pair<int64_t, int64_t>> BackedFile::next_stored(int64_t offset) {
  const std::shared_lock stays(mutex_);
  return holder().next_stored(offset);
}

void BackedFile::refresh(int64_t offset, int64_t size) {
  const std::shared_lock stays(mutex_);
  holder().refresh(offset, size);
}

void BackedFile::flush() {
  const std::shared_lock stays(mutex_);
  if (&holder() == &real_) real_.flush();
}

void BackedFile::refresh_size() {
  const std::shared_lock stays(mutex_);
  if (&holder() == &real_) real_.refresh_size();
}

// A buffer whose disk has lost writes must never be drained, by this server or the next.
void BackedFile::check_buffer(void (DiskFile::*check)()) {
  try {
    (*buffer_.file.*check)();
  } catch (const Error& error) {
    const std::lock_guard change(mutex_);
    loss_ = error.what();
    buffer_ = {};
    store_.remove(buffer_id_);
  }
}

void BackedFile::sync() {
  const MutexLock lock(transition_);
  if (buffer_.file && !buffer_.synced) {
    std::unique_lock change(mutex_);
    sealed_ = true;
    change.unlock();
    check_buffer(&DiskFile::sync);
    if (loss_.empty()) store_.note_synced(buffer_id_);
    change.lock();
    buffer_.synced = true;
  }
  holder();
  // After power loss, a subfile that has left no trace in the store counts as lost.
  if (buffer_id_.file != 0 && !trace_is_durable_) store_.sync_names();
  trace_is_durable_ = buffer_id_.file != 0;
  // With a buffer, this makes the drain target's creation durable.
  real_.sync();
  real_.refresh(0, max_offset);
}

void BackedFile::create_buffer(SubfileId id) {
  const MutexLock lock(transition_);
  const std::lock_guard change(mutex_);
  if (buffer_id_ == id) return;
  buffer_ = {store_.create(id)};
  buffer_id_ = id;
}

bool BackedFile::load_buffer(SubfileId id) {
  // A drain holds `transition_` for seconds, and an open must not wait for it.
  if (const std::shared_lock stays(mutex_); buffer_id_ == id) return true;
  const MutexLock lock(transition_);
  const std::lock_guard change(mutex_);
  if (buffer_id_ == id) return true;
  buffer_ = store_.find(id);
  sealed_ = buffer_.synced;
  if (buffer_.drained) changed_direct_ = true;  // An earlier server may have.
  if (buffer_.file || buffer_.drained) buffer_id_ = id;
  return buffer_id_ == id;
}

void BackedFile::note_loss(const std::string& cause) {
  const MutexLock lock(transition_);
  const std::lock_guard change(mutex_);
  loss_ = cause;
}

// What has gone past a full buffer must be durable too, before the file gets its name. It has no
// other copy, so a failure is a loss. Without such writes a sync could only report another
// server's failed drain, which can be repeated.
void BackedFile::sync_direct_writes() {
  try {
    if (loss_.empty() && changed_direct_) real_.sync();
  } catch (const Error& error) {
    if (error.code() == Code::stale || error.code() == Code::limit) throw;
    const std::lock_guard change(mutex_);
    loss_ = error.what();
  }
}

BufferProgress BackedFile::drain_slice() {
  const MutexLock lock(transition_);
  if (!buffer_.file) {
    sync_direct_writes();
    return {drained_, loss_};
  }
  std::unique_lock change(mutex_);
  sealed_ = true;
  change.unlock();
  try {
    const CopyProgress reached =
        copy_slice(*buffer_.file, real_, drained_.reached, counters_.drained_bytes);
    if (reached.reached > drained_.reached) real_.sync();
    drained_ = reached;
    stalled_buffer_ = 0;
  } catch (const Error& error) {
    stalled_buffer_ = buffer_id_.file;
    real_.close_after(error);
    throw;
  }
  if (drained_.reached < drained_.size) return {drained_};
  check_buffer(&DiskFile::require_no_lost_writes);
  if (loss_.empty()) store_.note_drained(buffer_id_, buffer_, stripes_);
  change.lock();
  buffer_ = {};
  return {drained_, loss_};
}

void BackedFile::drop_buffer(const std::optional<RealIdentity>& identity) {
  const MutexLock lock(transition_);
  const std::lock_guard change(mutex_);
  if (!identity && loss_.empty()) loss_ = "the buffered file was given up; see `clf status`";
  buffer_ = {};
  store_.copies().confirm(stripes_, identity);
}

}  // namespace clf
