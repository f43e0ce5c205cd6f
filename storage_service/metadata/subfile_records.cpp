#include "storage_service/metadata/subfile_records.hpp"

#include <spdlog/spdlog.h>

#include <algorithm>

namespace clf {
namespace {

// The size keeps the manager's work on one request short.
void require_batch(const std::vector<SubfileId>& subfiles, size_t max_size) {
  if (subfiles.size() > max_size)
    throw Error(Code::limit, "a request names too many subfiles at once");
}

}  // namespace

Response SubfileRecords::handle(Kind kind, ByteReader& body) {
  return dispatch<FileUsageRequest, UseSubfileRequest, SettleSubfilesRequest, ListUnsettledRequest,
                  ReportSubfilesRequest, AwaitReclaimRequest, SweepRequest>(*this, kind, body);
}

bool SubfileRecords::lies_on(const Attributes& file, SubfileId subfile, int32_t server) {
  return int64_t{subfile.index} < file.striping.factor &&
         state_.catalog.subfiles().server_of(file.striping, subfile.index) == server;
}

void SubfileRecords::await_settled() {
  const auto settled = [this] {
    const MutexLock lock(state_.mutex);
    return std::ranges::none_of(
        state_.servers, [this](const ServerAddress& server) REQUIRES(state_.mutex) {
          return !server.address.empty() &&
                 state_.catalog.subfiles().has_unsettled(server.index, server.boot);
        });
  };
  const Deadline deadline = deadline_after(settle_timeout_at_stop);
  while (!settled() && Deadline::clock::now() < deadline) sleep_for(std::chrono::milliseconds(2));
}

FileUsage SubfileRecords::serve(const FileUsageRequest& request) {
  const MutexLock lock(state_.mutex);
  return state_.usage_of(request.file);
}

SubfileRecord SubfileRecords::serve(const UseSubfileRequest& request) {
  require(request.boot != 0, "it names no boot");
  const SubfileId subfile = request.subfile;
  MutexLock lock(state_.mutex);
  Catalog& catalog = state_.catalog;
  const auto find = [&]() REQUIRES(state_.mutex) {
    require(lies_on(state_.require_file(subfile.file), subfile, request.server),
            "the file has no such subfile on that server");
    return catalog.subfiles().find(subfile, request.boot);
  };
  if (!request.record) return find();
  state_.await_writable(lock);
  if (truncations_.holds_back(subfile, lock))
    throw Error(Code::in_progress, "the file is being truncated");
  const SubfileRecord before = find();
  if (before == SubfileRecord::none)
    catalog.transact([&]() REQUIRES(state_.mutex) {
      catalog.subfiles().record(subfile, request.server, request.boot);
    });
  return before;
}

void SubfileRecords::serve(const SettleSubfilesRequest& request) {
  require_batch(request.subfiles, subfile_batch_size);
  MutexLock lock(state_.mutex);
  state_.await_writable(lock);
  Catalog& catalog = state_.catalog;
  state_.reserve.spend_on([&]() REQUIRES(state_.mutex) {
    catalog.transact([&]() REQUIRES(state_.mutex) {
      for (const SubfileId& subfile : request.subfiles) catalog.subfiles().settle(subfile);
    });
  });
}

std::vector<SubfileId> SubfileRecords::serve(const ListUnsettledRequest& request) {
  const MutexLock lock(state_.mutex);
  return state_.catalog.subfiles().unsettled_on(request.server, request.after);
}

void SubfileRecords::serve(const ReportSubfilesRequest& request) {
  require(request.boot != 0, "it names no boot");
  require_batch(request.subfiles, subfile_batch_size);
  MutexLock lock(state_.mutex);
  state_.await_writable(lock);
  Catalog& catalog = state_.catalog;
  std::set<int32_t>& unreported = catalog.subfiles().unreported();
  if (!unreported.contains(request.server)) return;
  std::vector<SubfileId> unrecorded = request.subfiles;
  std::erase_if(unrecorded, [&](SubfileId subfile) REQUIRES(state_.mutex) {
    if (catalog.subfiles().is_recorded(subfile)) return true;
    const std::optional<Attributes> file = catalog.find_file(subfile.file);
    return !file || !lies_on(*file, subfile, request.server);
  });
  if (!unrecorded.empty()) {
    state_.reserve.spend_on([&]() REQUIRES(state_.mutex) {
      catalog.transact([&]() REQUIRES(state_.mutex) {
        for (const SubfileId& subfile : unrecorded)
          catalog.subfiles().record(subfile, request.server, request.boot);
      });
    });
    spdlog::info("I/O server {} has {} subfiles that had no record, and have one now",
                 request.server, unrecorded.size());
  }
  if (request.complete) unreported.erase(request.server);
}

bool SubfileRecords::serve(const AwaitReclaimRequest& /*request*/) {
  MutexLock lock(state_.mutex);
  state_.reaper.await_all(lock);
  return state_.reaper.has_freed_lately();
}

// Ids are never used again, so a subfile that belongs to no file now never will.
std::vector<SubfileId> SubfileRecords::serve(const SweepRequest& request) {
  require_batch(request.subfiles, SweepRequest::max_size);
  MutexLock lock(state_.mutex);
  const int32_t server = request.server;
  state_.require_server(server);
  Catalog& catalog = state_.catalog;
  SubfileTable& table = catalog.subfiles();
  std::vector<SubfileId> orphans = request.subfiles;
  std::erase_if(orphans, [&](SubfileId each) REQUIRES(state_.mutex) {
    return catalog.find_file(each.file).has_value();
  });
  if (!request.remove || orphans.empty()) return orphans;
  state_.await_writable(lock);
  state_.reserve.spend_on([&]() REQUIRES(state_.mutex) {
    catalog.transact([&]() REQUIRES(state_.mutex) {
      for (const SubfileId& orphan : orphans) table.add_orphan(server, orphan);
    });
  });
  state_.reaper.wake(server);
  state_.reaper.await({server}, lock);
  if (std::ranges::any_of(orphans, [&](SubfileId each) { return table.is_orphan(server, each); }))
    throw Error(Code::io, "not all orphans could be removed; its log says why");
  return orphans;
}

}  // namespace clf
