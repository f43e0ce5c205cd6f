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

SubfileRecords::~SubfileRecords() {
  MutexLock lock(state_.mutex);
  Catalog& catalog = state_.catalog;
  if (catalog.unsynced_boot() == 0 || !catalog.subfiles().unreported().empty()) return;
  try {
    state_.await_writable(lock);
    catalog.set_unsynced_boot(0);
    catalog.commits().sync(lock);
  } catch (const std::exception& error) {
    spdlog::warn("cannot sync the catalog: {}", error.what());
  }
}

Response SubfileRecords::handle(Kind kind, ByteReader& body) {
  return dispatch<FileUsageRequest, UseSubfileRequest, SettleSubfilesRequest, ListUnsettledRequest,
                  ReportSubfilesRequest, AwaitReclaimRequest, SweepRequest>(*this, kind, body);
}

bool SubfileRecords::lies_on(const Attributes& file, SubfileId subfile, int32_t server) {
  return int64_t{subfile.index} < file.striping.factor &&
         state_.catalog.subfiles().server_of(file.striping, subfile.index) == server;
}

// Before the first record that a power cut could take, the catalog must say that there may be such.
// An earlier boot says that too, and stays until all servers have reported.
void SubfileRecords::await_recordable(MutexLock& lock) {
  Catalog& catalog = state_.catalog;
  state_.await_writable(lock);
  if (boot_is_durable_) return;
  if (catalog.unsynced_boot() == 0) catalog.set_unsynced_boot(state_.boot);
  catalog.commits().sync(lock);
  boot_is_durable_ = true;
  state_.await_writable(lock);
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
  await_recordable(lock);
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
  state_.reserve.spend_on([&]() REQUIRES(state_.mutex) {
    catalog.transact([&]() REQUIRES(state_.mutex) {
      for (const SubfileId& subfile : request.subfiles) {
        const std::optional<Attributes> file = catalog.find_file(subfile.file);
        if (file && lies_on(*file, subfile, request.server))
          catalog.subfiles().record_unless_known(subfile, request.server, request.boot);
      }
    });
    if (request.complete && unreported.size() == 1) catalog.set_unsynced_boot(state_.boot);
  });
  if (request.complete) unreported.erase(request.server);
}

bool SubfileRecords::serve(const AwaitReclaimRequest& /*request*/) {
  MutexLock lock(state_.mutex);
  state_.reaper.await_all(lock);
  return state_.reaper.has_freed_lately();
}

// Only a catalog that was restored from an older copy lacks the record of a stored subfile.
void SubfileRecords::restore_records(const SweepRequest& request, MutexLock& lock) {
  Catalog& catalog = state_.catalog;
  const auto unrecorded = [&](SubfileId subfile) REQUIRES(state_.mutex) {
    const std::optional<Attributes> file = catalog.find_file(subfile.file);
    const UsedSubfiles used = file ? catalog.subfiles().used(*file) : std::nullopt;
    return used && lies_on(file.value(), subfile, request.server) &&
           !std::ranges::binary_search(*used, subfile.index);
  };
  for (const SubfileId& subfile : request.subfiles) {
    if (!unrecorded(subfile)) continue;
    state_.await_writable(lock);
    if (!unrecorded(subfile)) continue;
    spdlog::warn("subfile {:016x}.{} had no record, and has one now", subfile.file, subfile.index);
    catalog.transact(
        [&]() REQUIRES(state_.mutex) { catalog.subfiles().record(subfile, request.server, 0); });
    catalog.commits().promise();
  }
  catalog.commits().sync_promised(lock);
}

// Ids are never used again, so a subfile that belongs to no file now never will.
std::vector<SubfileId> SubfileRecords::serve(const SweepRequest& request) {
  require_batch(request.subfiles, SweepRequest::max_size);
  MutexLock lock(state_.mutex);
  const int32_t server = request.server;
  state_.require_server(server);
  restore_records(request, lock);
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
