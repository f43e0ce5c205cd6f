#include "tests/storage_service/cluster.hpp"

#include <gtest/gtest.h>

#include <filesystem>
#include <future>

#include "base/mutex.hpp"
#include "storage_service/daemon/daemon.hpp"

namespace clf::test {

class Cluster::HookedDisk final : public Disk {
 public:
  void set_hook(DiskHook hook) {
    const MutexLock lock(mutex_);
    hook_ = std::move(hook);
  }

  std::unique_ptr<DiskFile> open(const std::string& path) override {
    return wrap(real("open", path).open(path), path);
  }
  std::unique_ptr<DiskFile> create(const std::string& path) override {
    return wrap(real("create", path).create(path), path);
  }
  void remove(const std::string& path) override { real("remove", path).remove(path); }
  void make_directory(const std::string& path) override {
    real("make_directory", path).make_directory(path);
  }
  void rename(const std::string& from, const std::string& to) override {
    real("rename", from).rename(from, to);
  }
  void sync_directory(const std::string& path) override {
    real("sync_directory", path).sync_directory(path);
  }
  void list(const std::string& path, const std::function<bool(std::string_view)>& visit) override {
    real("list", path).list(path, visit);
  }
  Space space(const std::string& path) override { return real("space", path).space(path); }
  uint64_t boot() override { return boots; }

  std::atomic<uint64_t> boots = 1;

 private:
  struct HookedFile final : DiskFile {
    DiskFile& real(const char* call) {
      disk->real(call, path);
      return *file;
    }
    int64_t read(int64_t offset, std::span<std::byte> data) override {
      return real("read").read(offset, data);
    }
    void write(int64_t offset, ByteSpan data) override { real("write").write(offset, data); }
    State state() override { return real("state").state(); }
    void resize(int64_t size) override { real("resize").resize(size); }
    void require_possible(int64_t size) override { file->require_possible(size); }
    void allocate(int64_t size) override { real("allocate").allocate(size); }
    void sync() override { real("sync").sync(); }
    // Really doing so would wait for all that the host has written.
    void sync_file_system() override { real("sync_file_system"); }
    void set_modified(int64_t ns) override { real("set_modified").set_modified(ns); }
    std::optional<std::pair<int64_t, int64_t>> next_stored(int64_t offset) override {
      return real("next_stored").next_stored(offset);
    }

    HookedDisk* disk = nullptr;
    std::unique_ptr<DiskFile> file;
    std::string path;
  };

  Disk& real(const char* call, const std::string& path) {
    MutexLock lock(mutex_);
    const DiskHook hook = hook_;
    lock.unlock();
    if (hook) hook(call, path);
    return local_disk();
  }

  std::unique_ptr<DiskFile> wrap(std::unique_ptr<DiskFile> file, const std::string& path) {
    if (!file) return nullptr;
    auto hooked = std::make_unique<HookedFile>();
    hooked->disk = this;
    hooked->file = std::move(file);
    hooked->path = path;
    return hooked;
  }

  Mutex mutex_;
  DiskHook hook_ GUARDED_BY(mutex_);
};

Cluster::Cluster(int servers, int timeout_seconds, int reconnect_seconds)
    : config_{.servers = servers,
              .timeout = std::chrono::seconds(timeout_seconds),
              .reconnect = std::chrono::seconds(reconnect_seconds)},
      disk_(std::make_unique<HookedDisk>()),
      servers_(servers) {
  write_config(config_path_in(data()), config_);
  ensure_key(config_path_in(data()));
  start();
  client_ = std::make_shared<Client>(config_path_in(data()));
}

Cluster::~Cluster() = default;

void Cluster::start_server(int index) {
  servers_[index] = std::make_unique<Daemon>(
      DaemonOptions{config_path_in(data()), data(), Role::io, index}, *disk_);
}

void Cluster::stop_server(int index) {
  servers_[index].reset();
}

void Cluster::start_manager() {
  manager_ = std::make_unique<Daemon>(DaemonOptions{config_path_in(data()), data()}, *disk_);
  config_.manager = manager_->address();
  write_config(config_path_in(data()), config_);
}

void Cluster::stop_manager() {
  manager_.reset();
}

void Cluster::next_boot() {
  ++disk_->boots;
}

void Cluster::start() {
  start_manager();
  for (int i = 0; i < config_.servers; ++i) start_server(i);
}

void Cluster::stop() {
  for (int i = 0; i < config_.servers; ++i) stop_server(i);
  stop_manager();
}

void Cluster::serve(const std::string& directory) {
  stop();
  config_.served = {directory};
  start();
  client_ = std::make_shared<Client>(config_path_in(data()));
}

void Cluster::on_disk_call(DiskHook hook) {
  disk_->set_hook(std::move(hook));
}

Ticket Cluster::create(const std::string& path, Striping striping) const {
  return client_->open(path, {.create = true, .striping = striping});
}

std::unique_ptr<File> Cluster::create_on_all(const std::string& path) const {
  auto file = open(create(path, {.unit = 10, .first = 0}));
  write_at(*file, 0, noise(10 * config_.servers, 1));
  return file;
}

std::unique_ptr<File> Cluster::open(const Ticket& ticket, const FileOptions& options) const {
  return std::make_unique<File>(client_, ticket, options);
}

int64_t Cluster::counter(const std::string& name) const {
  int64_t sum = 0;
  bool found = false;
  for (const DaemonStatus& daemon : client_->status()) {
    for (const Counter& counter : daemon.counters) {
      if (counter.name != name) continue;
      sum += counter.value;
      found = true;
    }
  }
  EXPECT_TRUE(found) << "no daemon has the counter " << name;
  return sum;
}

int64_t Cluster::subfiles_on_disk() const {
  client_->await_reclaim();
  int64_t count = 0;
  for (const auto& entry : std::filesystem::recursive_directory_iterator(data())) {
    if (entry.path().parent_path().filename() == "subfiles") ++count;
  }
  return count;
}

Bytes noise(int64_t size, uint64_t seed) {
  Bytes bytes(size);
  for (std::byte& byte : bytes) {
    seed = seed * 6364136223846793005U + 1442695040888963407U;
    byte = std::byte(seed >> 56 | 1);
  }
  return bytes;
}

void write_at(File& file, int64_t offset, const Bytes& bytes) {
  file.write(file.whole(), offset, Memory::contiguous(bytes.data(), std::ssize(bytes)));
}

Bytes contents(File& file) {
  Bytes bytes(file.size() + 1, std::byte{0xee});
  bytes.resize(file.read(file.whole(), 0, Memory::contiguous(bytes.data(), std::ssize(bytes))));
  return bytes;
}

Error error_of(const std::function<void()>& action) {
  try {
    action();
  } catch (const Error& error) {
    return error;
  }
  ADD_FAILURE() << "no error";
  return {Code{}, ""};
}

bool eventually(const std::function<bool()>& holds) {
  using namespace std::chrono_literals;
  for (const Deadline deadline = deadline_after(30s); Deadline::clock::now() < deadline;
       sleep_for(2ms)) {
    if (holds()) return true;
  }
  return false;
}

void in_parallel(int count, const std::function<void(int)>& action) {
  std::vector<std::future<void>> running;
  running.reserve(count);
  for (int i = 0; i < count; ++i) running.push_back(std::async(std::launch::async, action, i));
  for (auto& each : running) each.get();
}

}  // namespace clf::test
