// A fixture with a mount, and a client of the same service that goes past it.
#pragma once

#include <sys/stat.h>

#include <functional>
#include <thread>

#include "storage_service/client/file.hpp"
#include "tests/tools/mount/mounted.hpp"

namespace clf::harness {

inline void write_to(const Descriptor& file, std::string_view bytes) {
  ASSERT_EQ(::write(file.get(), bytes.data(), bytes.size()), std::ssize(bytes));
}

inline void write_to(File& file, int64_t offset, std::string_view bytes) {
  file.write(file.whole(), offset, Memory::contiguous(bytes.data(), std::ssize(bytes)));
}

inline off_t size_of(const Descriptor& file) {
  struct stat status {};
  return ::fstat(file.get(), &status) == 0 ? status.st_size : -1;
}

inline bool eventually(const std::function<bool()>& holds) {
  using namespace std::chrono_literals;
  const auto deadline = std::chrono::steady_clock::now() + 60s;
  for (; std::chrono::steady_clock::now() < deadline; std::this_thread::sleep_for(20ms)) {
    if (holds()) return true;
  }
  return false;
}

class SharedMount : public Mounted {
 protected:
  // As MPI-IO, libclf and `clf cp` open the file.
  std::unique_ptr<File> open_directly() const {
    return std::make_unique<File>(client, client->open("/file", {}), FileOptions());
  }

  Outcome relayout() const { return service.clf({"relayout", "--layout", "striped", "clf:/file"}); }
  bool no_subfiles() const {
    return std::filesystem::is_empty(service.data_directory() + "/io-0/subfiles");
  }

  std::string mount_log() const { return shell("cat data/mount-*.log").out; }

  std::string second_mount() {
    mount(scratch / "other");
    return scratch / "other";
  }

  const std::shared_ptr<Client> client = std::make_shared<Client>(service.config_path());
  const std::string path = root + "/file";
};

}  // namespace clf::harness
