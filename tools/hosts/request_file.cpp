#include "tools/hosts/request_file.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cstdio>
#include <filesystem>

#include "base/text.hpp"
#include "base/whole_file.hpp"
#include "storage_service/config/config.hpp"
#include "tools/process/waiting.hpp"

namespace clf {
namespace {

// Well within the 30 s that Slurm leaves by default between SIGTERM and SIGKILL.
constexpr std::chrono::seconds answer_timeout{10};

// The file is renamed from one `stage` to the next: "order", "taken", "done".
std::string request_path(const DataDirectory& directory, const std::string& host,
                         std::string_view stage) {
  return fmt::format("{}/{}{}.{}", directory.path(), job_file_prefix, host, stage);
}

void remove_request(const DataDirectory& directory, const std::string& host) {
  for (const char* stage : {"order", "taken", "done"})
    std::filesystem::remove(request_path(directory, host, stage));
}

}  // namespace

std::vector<std::string> send_request_files(const DataDirectory& directory,
                                            const std::vector<HostRequest>& requests) {
  for (const HostRequest& request : requests) {
    const std::string text = fmt::format("{}", fmt::join(request_words(request), " "));
    remove_request(directory, request.host);
    write_whole_file(request_path(directory, request.host, "order"), text, IfExists::replace);
  }
  const auto is_done = [&](const HostRequest& request) {
    return std::filesystem::exists(request_path(directory, request.host, "done"));
  };
  wait_until(
      [&] {
        directory.refresh();
        return std::ranges::all_of(requests, is_done);
      },
      answer_timeout);
  std::vector<std::string> done;
  for (const HostRequest& request : requests) {
    if (is_done(request)) done.push_back(request.host);
    remove_request(directory, request.host);
  }
  return done;
}

void serve_request_file(const DataDirectory& directory, const Storage& storage,
                        const std::string& host) {
  const std::string taken = request_path(directory, host, "taken");
  directory.refresh();
  if (std::rename(request_path(directory, host, "order").c_str(), taken.c_str()) != 0) return;
  execute_request(directory, storage, parse_request(host, split_words(read_whole_file(taken))));
  std::filesystem::rename(taken, request_path(directory, host, "done"));
}

}  // namespace clf
