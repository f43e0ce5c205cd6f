// Many files, and small files on many servers.
#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <future>

#include "storage_service/client/check.hpp"
#include "tests/scale/checks.hpp"

namespace clf::test {
namespace {

using harness::Service;

std::string name_of(int64_t file) {
  return fmt::format("{:012}", file);
}

void for_each_file(int64_t files, void (*action)(const std::string& path)) {
  constexpr int64_t threads = 16;
  std::vector<std::future<void>> running;
  running.reserve(threads);
  for (int64_t first = 0; first < threads; ++first) {
    running.push_back(std::async(std::launch::async, [=] {
      for (int64_t i = first; i < files; i += threads) action("/many/" + name_of(i));
    }));
  }
  for (auto& each : running) each.get();
}

void create_file(const std::string& path) {
  const int file = checked(clf_open(path.c_str(), O_CREAT | O_EXCL | O_WRONLY, 0644));
  checked(clf_write(file, path.data(), path.size()));
  checked(clf_close(file));
}

void check_file(const std::string& path) {
  const int file = checked(clf_open(path.c_str(), O_RDONLY, 0));
  std::string found(path.size(), 0);
  checked(clf_read(file, found.data(), found.size()));
  checked(clf_close(file));
  verify(found == path, path + " has other bytes than were written");
}

void check_listing(int64_t files) {
  const std::unique_ptr<clf_dir, int (*)(clf_dir*)> directory(clf_opendir("/many"), clf_closedir);
  verify(directory != nullptr, clf_error_message());
  int64_t listed = 0;
  while (const clf_dirent* entry = clf_readdir(directory.get()))
    verify(entry->name == name_of(listed++), "the listing has other names than were made");
  verify(listed == files, "the listing is incomplete");
}

// Create, write, close, stat, open, read, close and delete.
void live_a_life(const std::string& path) {
  create_file(path);
  clf_attributes status{};
  checked(clf_stat(path.c_str(), &status));
  verify(status.size == std::ssize(path), path + " has the wrong size");
  check_file(path);
  checked(clf_unlink(path.c_str()));
}

}  // namespace

void check_files(int64_t files) {
  const Service service;
  use(service);
  fmt::print("{} files in one directory, on 2 servers, from 16 threads\n", files);
  checked(clf_mkdir("/many", 0755));
  timed(
      "create, write and close", [&] { for_each_file(files, create_file); }, files);
  fmt::print("    processor time for each: {} µs at the manager, {} µs at the servers\n",
             cpu_microseconds(service, "metadata") / files,
             cpu_microseconds(service, "io") / files);
  timed("list", [&] { check_listing(files); });
  timed(
      "open, read and close", [&] { for_each_file(files, check_file); }, files);
  timed("check the store, as clf fsck does", [&] {
    Client client(service.config_path());
    const CheckResult result = check_store(client, false);
    verify(result.files == files && result.findings.empty(), "the store is not whole");
  });
  const int64_t syncs = service.counter("catalog_syncs");
  timed(
      "delete",
      [&] {
        for_each_file(files, [](const std::string& path) { checked(clf_unlink(path.c_str())); });
      },
      files);
  fmt::print("    {} syncs of the catalog\n", service.counter("catalog_syncs") - syncs);
  print_peaks(service);
}

// The two services take turns, so that a disturbance meets both alike.
void check_small_files(int64_t servers) {
  constexpr int rounds = 9;
  constexpr int lives = 200;
  fmt::print("A small file's life: create, write, close, stat, open, read, close and delete\n");
  const std::array services{Service({.servers = 2}),
                            Service({.servers = static_cast<int>(servers)})};
  std::array<std::vector<double>, 2> times;
  for (int round = -1; round < rounds; ++round) {
    for (size_t i = 0; i < services.size(); ++i) {
      use(services[i]);
      const double seconds = seconds_for([] {
        for (int life = 0; life < lives; ++life) live_a_life("/" + name_of(life));
      });
      if (round >= 0) times[i].push_back(seconds / lives * 1e6);
    }
  }
  for (std::vector<double>& each : times) std::ranges::sort(each);
  const double few = times[0][rounds / 2];
  const double many = times[1][rounds / 2];
  fmt::print("  {:.0f} µs on 2 servers and {:.0f} µs on {}, which is {:.2f} times as long\n", few,
             many, servers, many / few);
}

}  // namespace clf::test
