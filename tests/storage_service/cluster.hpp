// The real daemons inside the test's process, on a disk whose calls the test can fail or hold up.
#pragma once

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "base/error.hpp"
#include "storage_service/client/file.hpp"
#include "storage_service/disk/disk.hpp"
#include "tests/harness/scratch.hpp"

namespace clf {
class Daemon;
}

namespace clf::test {

// Runs before each disk call, such as "write", and may throw or block.
using DiskHook = std::function<void(const std::string& call, const std::string& path)>;

class Cluster {
 public:
  explicit Cluster(int servers, int timeout_seconds = 60, int reconnect_seconds = 0);
  ~Cluster();

  void start_server(int index);
  void stop_server(int index);
  void start_manager();
  void stop_manager();
  // Daemons that start from now on take their host for restarted.
  void next_boot();
  void stop();
  void start();
  // Restarts all daemons, to serve the real files in that directory.
  void serve(const std::string& directory);

  void on_disk_call(DiskHook hook);

  const std::string& data() const { return scratch_.path(); }
  Client& client() const { return *client_; }
  const std::shared_ptr<Client>& shared_client() const { return client_; }
  Ticket create(const std::string& path, Striping striping = {}) const;
  // A file of one small stripe on each server, from server 0 on.
  std::unique_ptr<File> create_on_all(const std::string& path) const;
  std::unique_ptr<File> open(const Ticket& ticket, const FileOptions& options = {}) const;
  // The sum over all daemons.
  int64_t counter(const std::string& name) const;
  // Once those of deleted files have gone.
  int64_t subfiles_on_disk() const;

 private:
  class HookedDisk;

  harness::Scratch scratch_;
  Config config_;
  std::unique_ptr<HookedDisk> disk_;
  std::unique_ptr<Daemon> manager_;
  std::vector<std::unique_ptr<Daemon>> servers_;
  std::shared_ptr<Client> client_;
};

// Bytes that are never 0 and do not repeat at any power of two.
Bytes noise(int64_t size, uint64_t seed);
void write_at(File& file, int64_t offset, const Bytes& bytes);
Bytes contents(File& file);

// What `action` throws. It is a test failure if that is nothing.
Error error_of(const std::function<void()>& action);

// Whether `holds` comes true in a time that only a failing test takes.
bool eventually(const std::function<bool()>& holds);

// Runs action(0) to action(count - 1), each on its own thread.
void in_parallel(int count, const std::function<void(int)>& action);

}  // namespace clf::test
