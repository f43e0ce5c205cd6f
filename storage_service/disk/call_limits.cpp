#include "storage_service/disk/call_limits.hpp"

#include <array>

namespace clf {
namespace {

Budget::Reservation turn_in(Budget& budget) {
  Budget::Reservation turn(budget);
  turn.acquire(1);
  return turn;
}

// Stands for `Target` for the length of one call, in whose expression it is a temporary. The turns
// are taken from the narrowest budget to the widest, so that a call waits with as little as it can.
template <typename Target, size_t budgets>
struct Admitted {
  Target* operator->() const { return &target; }

  Target& target;
  std::array<Budget::Reservation, budgets> turns;
};

class LimitedFile final : public DiskFile {
 public:
  LimitedFile(std::unique_ptr<DiskFile> file, CallLimits& limits)
      : file_(std::move(file)), limits_(limits) {}

  int64_t read(int64_t offset, std::span<std::byte> data) override {
    return call()->read(offset, data);
  }
  void write(int64_t offset, std::span<const std::byte> data) override {
    call()->write(offset, data);
  }
  State state() override { return call()->state(); }
  void resize(int64_t size) override { call()->resize(size); }
  void require_possible(int64_t size) override { call()->require_possible(size); }
  void allocate(int64_t size) override { call()->allocate(size); }
  void set_modified(int64_t ns) override { call()->set_modified(ns); }
  std::optional<std::pair<int64_t, int64_t>> next_stored(int64_t offset) override {
    return call()->next_stored(offset);
  }
  void refresh(int64_t offset, int64_t size) override { call()->refresh(offset, size); }

  void sync() override { slow_call()->sync(); }
  void sync_file_system() override { slow_call()->sync_file_system(); }
  void require_no_lost_writes() override { slow_call()->require_no_lost_writes(); }

 private:
  Admitted<DiskFile, 2> call() { return {*file_, {turn_in(calls_), turn_in(limits_.calls)}}; }
  Admitted<DiskFile, 3> slow_call() {
    return {*file_, {turn_in(syncs_), turn_in(limits_.syncs), turn_in(limits_.calls)}};
  }

  std::unique_ptr<DiskFile> file_;
  CallLimits& limits_;
  Budget calls_{CallLimits::calls_on_a_file};
  Budget syncs_{CallLimits::syncs_on_a_file};
};

class LimitedDisk final : public Disk {
 public:
  explicit LimitedDisk(Disk& disk) : disk_(disk) {}

  std::unique_ptr<DiskFile> open(const std::string& path) override {
    auto file = call()->open(path);
    return file ? with_limits(std::move(file), limits_) : nullptr;
  }
  std::unique_ptr<DiskFile> create(const std::string& path) override {
    return with_limits(call()->create(path), limits_);
  }
  void remove(const std::string& path) override { call()->remove(path); }
  void make_directory(const std::string& path) override { call()->make_directory(path); }
  void rename(const std::string& from, const std::string& to) override { call()->rename(from, to); }
  void sync_directory(const std::string& path) override { slow_call()->sync_directory(path); }
  // It takes no turn, since `visit` may need one.
  void list(const std::string& path, const std::function<bool(std::string_view)>& visit) override {
    disk_.list(path, visit);
  }
  Space space(const std::string& path) override { return call()->space(path); }
  uint64_t boot() override { return disk_.boot(); }

 private:
  Admitted<Disk, 1> call() { return {disk_, {turn_in(limits_.calls)}}; }
  Admitted<Disk, 2> slow_call() {
    return {disk_, {turn_in(limits_.syncs), turn_in(limits_.calls)}};
  }

  Disk& disk_;
  CallLimits limits_;
};

}  // namespace

std::unique_ptr<DiskFile> with_limits(std::unique_ptr<DiskFile> file, CallLimits& limits) {
  return std::make_unique<LimitedFile>(std::move(file), limits);
}

std::unique_ptr<Disk> with_limits(Disk& disk) {
  return std::make_unique<LimitedDisk>(disk);
}

}  // namespace clf
