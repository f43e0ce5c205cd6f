#include "storage_service/io_server/shared_pointers.hpp"

#include <fmt/core.h>

#include <array>
#include <boost/endian/arithmetic.hpp>

#include "base/checked.hpp"

namespace clf {
namespace {

using boost::endian::little_int64_at;

// Pointers in use may take the table past this.
constexpr size_t max_loaded = 64;
constexpr size_t max_callers = size_t{1} << 15;  // More than can be connected.

// Little-endian on disk. Its size divides a page's, so a kill cannot tear it.
struct Record {
  little_int64_at caller = 0;
  little_int64_at number = 0;
  little_int64_at epoch = 0;
  little_int64_at before = 0;
  little_int64_at after = 0;
  little_int64_at turn = 0;  // Counts the steps of all callers, from 1.
  std::array<int64_t, 2> unused{};
};

std::string prefix_of(SubfileId subfile) {
  return fmt::format("{:016x}.{}.", subfile.file, subfile.index);
}

std::string name_of(SubfileId subfile, uint64_t group) {
  return fmt::format("{}{:016x}", prefix_of(subfile), group);
}

}  // namespace

class SharedPointers::Pointer {
 public:
  Pointer(Disk& disk, std::string path) : disk_(disk), path_(std::move(path)) {}

  int64_t advance(const PointerStep& step, const Requester& requester) {
    const MutexLock lock(mutex_);
    requester.require_present();
    if (!file_) load();
    const auto caller = static_cast<int64_t>(step.caller);
    const auto number = static_cast<int64_t>(step.number);
    const auto known = slots_.find(caller);
    if (known != slots_.end() && known->second.number == number) return known->second.before;
    if (known == slots_.end() && slots_.size() >= max_callers)
      throw Error(Code::limit, fmt::format("more than {} ranks share a file pointer", max_callers));

    const bool fresh = last_.turn == 0 || step.epoch > last_.epoch;
    if (!fresh && step.epoch < last_.epoch)
      throw Error(Code::invalid_argument,
                  "another rank has reset the shared file pointer meanwhile");
    const int64_t before = fresh ? step.start : last_.after.value();
    const Record record{
        caller, number, step.epoch, before, checked_add(before, step.distance), last_.turn + 1};
    const int64_t offset =
        known != slots_.end() ? known->second.offset : std::ssize(slots_) * record_size;
    file_->write(offset, std::as_bytes(std::span(&record, 1)));
    note(record, offset);
    return before;
  }

 private:
  struct Slot {
    int64_t offset;
    int64_t number;
    int64_t before;
  };

  static constexpr int64_t record_size = sizeof(Record);

  void note(const Record& record, int64_t offset) REQUIRES(mutex_) {
    slots_[record.caller] = {offset, record.number, record.before};
    if (record.turn > last_.turn) last_ = record;
  }

  void load() REQUIRES(mutex_) {
    auto file = disk_.open(path_);
    if (!file) file = disk_.create(path_);
    Record record;
    const auto bytes = std::as_writable_bytes(std::span(&record, 1));
    for (int64_t offset = 0; file->read(offset, bytes) == record_size; offset += record_size)
      note(record, offset);
    file_ = std::move(file);
  }

  Disk& disk_;
  std::string path_;
  Mutex mutex_;
  std::unique_ptr<DiskFile> file_ GUARDED_BY(mutex_);
  std::map<int64_t, Slot> slots_ GUARDED_BY(mutex_);  // By caller.
  Record last_ GUARDED_BY(mutex_);
};

SharedPointers::SharedPointers(Disk& disk, const std::string& directory)
    : disk_(disk), directory_(directory + "/pointers") {
  disk.make_directory(directory_);
}

std::shared_ptr<SharedPointers::Pointer> SharedPointers::find(const std::string& name) {
  const MutexLock lock(mutex_);
  if (const auto found = loaded_.find(name); found != loaded_.end()) return found->second;
  if (loaded_.size() >= max_loaded)
    std::erase_if(loaded_, [](const auto& each) { return each.second.use_count() == 1; });
  return loaded_[name] = std::make_shared<Pointer>(disk_, directory_ + "/" + name);
}

int64_t SharedPointers::advance(SubfileId subfile, const PointerStep& step,
                                const Requester& requester) {
  return find(name_of(subfile, step.group))->advance(step, requester);
}

void SharedPointers::drop(const std::string& name) {
  disk_.remove(directory_ + "/" + name);
  const MutexLock lock(mutex_);
  loaded_.erase(name);
}

void SharedPointers::drop(SubfileId subfile, uint64_t group) {
  drop(name_of(subfile, group));
}

void SharedPointers::drop_all(SubfileId subfile) {
  disk_.list(directory_, [&, prefix = prefix_of(subfile)](std::string_view name) {
    if (name.starts_with(prefix)) drop(std::string(name));
    return true;
  });
}

}  // namespace clf
