#include "storage_service/client/check.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <atomic>
#include <map>

#include "base/mutex.hpp"
#include "base/parallel.hpp"
#include "storage_service/protocol/manager_requests.hpp"
#include "storage_service/rpc/link_pool.hpp"

namespace clf {
namespace {

// So that a server that stands still does not keep the others from being checked.
constexpr size_t servers_at_once = 16;

// The catalog and the servers are listed at different times, so each mismatch is checked again.
class Check {
 public:
  explicit Check(Client& client) : client_(client) {}

  CheckResult run(bool repair) {
    CheckResult damaged;
    for (std::string& text : manager()->call(CheckCatalogRequest{}))
      damaged.findings.push_back({.kind = Finding::Kind::catalog, .text = std::move(text)});
    if (!damaged.findings.empty()) return damaged;
    manager()->call(AwaitReclaimRequest{});
    list_files();
    const std::vector<ServerAddress> members = client_.members();
    for_each_in_parallel(members, servers_at_once, [&](const ServerAddress& server) {
      try {
        if (!server.cache) check_server(server, repair);
      } catch (const Error& error) {
        add({Finding::Kind::unreachable, "", server.index, error.what()});
      }
    });
    const MutexLock lock(mutex_);
    std::ranges::stable_sort(findings_, {}, &Finding::server);
    return {files_, subfiles_, std::move(findings_)};
  }

 private:
  LinkPool::Lease manager() { return reach_manager(client_.links(), client_.config_path()); }

  void list_files() {
    expected_.resize(client_.config().servers);
    for (ListFilesRequest request;;) {
      const std::vector<DirectoryEntry> page = manager()->call(request);
      for (const auto& [path, file, used] : page) {
        request.after = paths_.emplace(file.id, path).first->first;
        for (uint32_t i = 0; i < static_cast<uint32_t>(file.striping.factor); ++i) {
          if (!used || std::ranges::binary_search(*used, i))
            expected_[server_of(file.striping, i, std::ssize(expected_))].push_back({file.id, i});
        }
      }
      files_ += std::ssize(page);
      if (!PageMeasure(page).full()) return;
    }
  }

  void check_server(const ServerAddress& server, bool repair) {
    const LinkPool::Lease link = client_.links().to_server(server, std::nullopt);
    std::vector<SubfileId> stored;
    for (ListSubfilesRequest request;; request.after = stored.back()) {
      const std::vector<StoredSubfile> page = link->call(request);
      for (const auto& [subfile, lost_writes, unfinished_truncation] : page) {
        stored.push_back(subfile);
        if (!paths_.contains(subfile.file)) continue;
        if (lost_writes) {
          note(Finding::Kind::lost_writes, subfile, server.index,
               "a sync has failed, so writes may be lost; write the file anew");
        }
        if (unfinished_truncation) {
          note(Finding::Kind::unfinished, subfile, server.index,
               "a truncation or relayout is not finished; the server's log says why");
        }
      }
      if (page.size() < ListSubfilesRequest::page) break;
    }
    subfiles_ += std::ssize(stored);

    std::vector<SubfileId>& expected = expected_.at(server.index);
    std::ranges::sort(expected);
    for (const SubfileId& subfile : without(expected, stored))
      confirm_missing(*link, server.index, subfile);
    const std::vector<SubfileId> spare = without(stored, expected);
    constexpr size_t sweep_size = SweepRequest::max_size;
    for (size_t first = 0; first < spare.size(); first += sweep_size) {
      const auto part = std::span(spare).subspan(first, std::min(sweep_size, spare.size() - first));
      sweep({{}, server.index, {part.begin(), part.end()}, repair});
    }
  }

  static std::vector<SubfileId> without(const std::vector<SubfileId>& all,
                                        const std::vector<SubfileId>& some) {
    std::vector<SubfileId> rest;
    std::set_difference(all.begin(), all.end(), some.begin(), some.end(), std::back_inserter(rest));
    return rest;
  }

  // The subfile may have been on its way, or a power cut may have taken it before its first sync.
  static bool is_lost(Link& server, SubfileId subfile) {
    try {
      if (!server.call(StatSubfileRequest{{}, subfile}).in_use) return false;
    } catch (const Error& error) {
      if (error.code() != Code::stale) throw;
      return true;
    }
    // The server may still have a file open that has lost its name.
    const SubfileId before = subfile.index > 0 ? SubfileId{subfile.file, subfile.index - 1}
                                               : SubfileId{subfile.file - 1, UINT32_MAX};
    const std::vector<StoredSubfile> page = server.call(ListSubfilesRequest{{}, before});
    return page.empty() || page.front().subfile != subfile;
  }

  void confirm_missing(Link& link, int32_t server, SubfileId subfile) {
    if (!is_lost(link, subfile)) return;
    if (!manager()->call(SweepRequest{{}, server, {subfile}}).empty()) return;
    note(Finding::Kind::missing, subfile, server,
         fmt::format("subfile {} is missing; restore the file from a copy, or delete it",
                     subfile.index));
  }

  void sweep(SweepRequest request) {
    request.subfiles = manager()->call(request);
    for (const SubfileId& orphan : request.subfiles) {
      note(Finding::Kind::orphan, orphan, request.server,
           fmt::format("subfile {:016x}.{} belongs to no file", orphan.file, orphan.index),
           request.remove);
    }
  }

  void note(Finding::Kind kind, SubfileId subfile, int32_t server, std::string text,
            bool repaired = false) {
    const auto path = paths_.find(subfile.file);
    add({kind, path == paths_.end() ? "" : path->second, server, std::move(text), repaired});
  }

  void add(Finding finding) {
    const MutexLock lock(mutex_);
    findings_.push_back(std::move(finding));
  }

  Client& client_;
  int64_t files_ = 0;
  Mutex mutex_;
  std::vector<Finding> findings_ GUARDED_BY(mutex_);
  std::atomic<int64_t> subfiles_ = 0;
  std::map<uint64_t, std::string> paths_;
  std::vector<std::vector<SubfileId>> expected_;  // By server.
};

}  // namespace

CheckResult check_store(Client& client, bool repair) {
  return Check(client).run(repair);
}

}  // namespace clf
