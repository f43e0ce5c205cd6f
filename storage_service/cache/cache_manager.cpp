#include "storage_service/cache/cache_manager.hpp"

#include <algorithm>

#include "base/mutex.hpp"
#include "storage_service/access/access_session.hpp"
#include "storage_service/cache/cached_file.hpp"

namespace clf {
namespace {

constexpr size_t max_files = 256;
// The memory for the layouts of all attached files. Their projections take a few times as much.
constexpr int64_t layout_memory = int64_t{16} << 20;
constexpr int64_t memory_per_subfile = 256;
constexpr int64_t max_growth = int64_t{8} << 10;
// The program itself, its window buffers and its connections to the servers.
constexpr int64_t overhead = int64_t{16} << 20;

int64_t capacity_in_blocks(int64_t limit) {
  return std::max(limit - cache_staging_budget(limit) - overhead, limit / 8) / cache_block_size;
}

int64_t size_of(const Ticket& ticket) {
  auto size = decoded_size(ticket.subfiles) + std::ssize(ticket.path) +
              std::ssize(ticket.attributes.layout) + std::ssize(ticket.attributes.link_target);
  for (const ServerAddress& server : ticket.servers)
    size += memory_per_subfile + std::ssize(server.address);
  return size;
}

// A call that misses is a round trip to a server, so sieving nearly always pays.
constexpr DiskCosts remote_costs{.read_call = 300, .write_call = 100'000};

class CacheManager final : public Service {
 public:
  CacheManager(const std::string& config_path, const Config& config, int32_t index)
      : resources_(config_path, config, index, capacity_in_blocks(config.cache_memory)),
        engine_([this](SubfileId id, Intent) { return open(id); }, remote_costs,
                default_window_size) {}

  std::unique_ptr<Session> open_session(Requester requester) override {
    return std::make_unique<CacheSession>(*this, std::move(requester));
  }

  std::vector<Counter> counters() const override {
    std::vector<Counter> all = resources_.blocks.counters();
    all.insert(all.begin(), {{"requests", engine_.counts.requests},
                             {"merged_windows", engine_.counts.merged_windows},
                             {"merge_timeouts", engine_.counts.merge_timeouts},
                             {"cache_hits", resources_.hits},
                             {"cache_misses", resources_.misses}});
    return all;
  }

  void serve(const AttachRequest& request) {
    require(request.versions.size() == request.ticket.servers.size() && !request.versions.empty() &&
                std::ssize(request.managers) == resources_.config.cache_managers,
            "it does not match the file's subfiles or the number of cache managers");
    resources_.peers.update(request.managers);
    const auto [subfile, file, last_use, size] =
        entry(request.ticket.attributes.id, size_of(request.ticket));
    if (subfile->version() == request.digest) return;
    const auto no_writes = subfile->lock_all();
    if (subfile->version() == request.digest) return;
    file->start_over(request);
    subfile->set_version(request.digest);
  }

  CacheLoad serve(const CacheLoadRequest& /*request*/) { return resources_.blocks.load(); }

  KeptBlock serve(const KeepBlockRequest& request) {
    const bool kept = resources_.blocks.keep(request);
    return {kept, resources_.blocks.load()};
  }

  TakenBlock serve(const TakeBlockRequest& request) {
    std::string bytes = resources_.blocks.give_back(request.token);
    return {request.wanted ? std::move(bytes) : "", resources_.blocks.load()};
  }

 private:
  class CacheSession final : public Session {
   public:
    CacheSession(CacheManager& manager, Requester requester)
        : manager_(manager),
          requester_(std::move(requester)),
          accesses_(manager.engine_, requester_) {}

    Response handle(Kind kind, ByteReader& body) override {
      ++manager_.engine_.counts.requests;
      if (kind == Kind::access) return accesses_.serve(body);
      return dispatch<AttachRequest, CacheLoadRequest, KeepBlockRequest, TakeBlockRequest>(
          manager_, kind, body);
    }

   private:
    CacheManager& manager_;
    Requester requester_;
    AccessSession accesses_;
  };

  struct Attached {
    std::shared_ptr<Subfile> subfile;
    CachedFile* file = nullptr;  // Owned by `subfile`.
    uint64_t last_use = 0;
    int64_t size = 0;  // Of its layout.
  };

  // Finds or adds the file. If there is no room it throws, and the clients bypass the cache.
  Attached entry(uint64_t id, int64_t size) {
    const MutexLock lock(mutex_);
    if (!files_.contains(id)) {
      while (size <= layout_memory &&
             (files_.size() >= max_files || size > layout_memory - sizes_) && forget_oldest()) {
      }
      if (size > layout_memory - sizes_)
        throw Error(Code::limit, "there is no room for the file's layout");
      auto file = std::make_unique<CachedFile>(resources_);
      CachedFile* const raw = file.get();
      files_[id] = {std::make_shared<Subfile>(resources_.config.timeout, std::move(file)), raw, 0,
                    size};
      sizes_ += size;
    }
    Attached& attached = files_[id];
    // Only the path and the addresses of a file can change.
    require(size <= 2 * attached.size + max_growth, "its layout is not the one that the file had");
    attached.last_use = ++uses_;
    return attached;
  }

  // Spares files that are in use, which would get a second set of locks when attached again.
  bool forget_oldest() REQUIRES(mutex_) {
    const auto oldest = std::ranges::min_element(files_, {}, [](const auto& each) {
      return std::pair(each.second.subfile.use_count() > 1, each.second.last_use);
    });
    if (oldest == files_.end() || oldest->second.subfile.use_count() > 1) return false;
    sizes_ -= oldest->second.size;
    files_.erase(oldest);
    return true;
  }

  std::shared_ptr<Subfile> open(SubfileId id) {
    require(static_cast<int64_t>(id.index) == resources_.index, "it is for another cache manager");
    const MutexLock lock(mutex_);
    const auto found = files_.find(id.file);
    if (found == files_.end()) throw Error(Code::stale, "the file is not attached");
    return found->second.subfile;
  }

  CacheResources resources_;
  AccessEngine engine_;
  Mutex mutex_;
  std::map<uint64_t, Attached> files_ GUARDED_BY(mutex_);
  int64_t sizes_ GUARDED_BY(mutex_) = 0;
  uint64_t uses_ GUARDED_BY(mutex_) = 0;
};

}  // namespace

std::unique_ptr<Service> make_cache_manager(const std::string& config_path, int32_t index) {
  return std::make_unique<CacheManager>(config_path, read_config(config_path), index);
}

}  // namespace clf
