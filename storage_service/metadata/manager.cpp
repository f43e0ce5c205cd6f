#include "storage_service/metadata/manager.hpp"

#include <fmt/core.h>
#include <spdlog/spdlog.h>

#include <atomic>
#include <cerrno>
#include <mutex>
#include <set>

#include "storage_service/client/subfiles.hpp"
#include "storage_service/metadata/catalog.hpp"
#include "storage_service/metadata/space_reserve.hpp"

namespace clf {
namespace {

// The manager gives up on a server well before its client gives up on the manager, so that the
// error names the server.
constexpr int server_timeout_share = 3;

// No request to an I/O server is made while the mutex is held.
class Manager final : public Service {
 public:
  Manager(Disk& disk, const std::string& directory, const Config& config, const Key& key,
          bool may_be_new)
      : links_(key, std::chrono::milliseconds(config.timeout) / server_timeout_share,
               config.servers),
        catalog_(directory + "/catalog.db", config.servers, may_be_new),
        reserve_(disk, directory + "/reserve") {
    for (int32_t i = 0; i < config.servers; ++i) servers_.push_back({i});
  }

  std::unique_ptr<Session> open_session(Requester /*requester*/) override {
    return std::make_unique<ManagerSession>(*this);
  }

  std::vector<Counter> counters() const override {
    return {{"requests", requests_}, {"lookups", lookups_}};
  }

  Ticket serve(const OpenRequest& request) {
    ++lookups_;
    const Path path(request.path);
    std::unique_lock lock(mutex_);
    if (auto ticket = open_existing(path, request.options)) return std::move(*ticket);
    if (!request.options.create) throw path.error(ENOENT);
    if (path.must_be_directory()) throw path.error(EISDIR);
    return create(path, request.options, lock);
  }

  Ticket serve(const LookUpRequest& request) {
    ++lookups_;
    const Path path(request.path);
    const std::lock_guard lock(mutex_);
    return ticket_for(path, catalog_.get(path));
  }

  void serve(const RemoveRequest& request) {
    std::unique_lock lock(mutex_);
    const Path path(request.path);
    discard(reserve_.spend_on([&] { return catalog_.remove(path, request.directory); }), lock);
  }

  void serve(const RenameRequest& request) {
    std::unique_lock lock(mutex_);
    discard(catalog_.rename(Path(request.from), Path(request.to)), lock);
  }

  void serve(const MakeDirectoryRequest& request) {
    const std::lock_guard lock(mutex_);
    catalog_.make_directory(Path(request.path), request.mode, request.parents);
  }

  std::vector<DirectoryEntry> serve(const ListRequest& request) {
    const std::lock_guard lock(mutex_);
    return catalog_.list(Path(request.path), request.after, ListRequest::page);
  }

  void serve(const SyncNamesRequest& /*request*/) {
    const std::lock_guard lock(mutex_);
    catalog_.sync();
  }

  void serve(const JoinRequest& request) {
    std::unique_lock lock(mutex_);
    require_server(request.server.index);
    servers_[request.server.index] = request.server;
    auto orphans = catalog_.orphans_on(request.server.index);
    std::erase_if(orphans,
                  [&](const Orphan& each) { return creating_.contains(each.subfile.file); });
    discard(orphans, lock);
  }

  std::vector<ServerAddress> serve(const ListServersRequest& /*request*/) {
    const std::lock_guard lock(mutex_);
    return servers_;
  }

 private:
  class ManagerSession final : public Session {
   public:
    explicit ManagerSession(Manager& manager) : manager_(manager) {}
    Response handle(Kind kind, ByteReader& body) override {
      ++manager_.requests_;
      return dispatch<OpenRequest, LookUpRequest, RemoveRequest, RenameRequest,
                      MakeDirectoryRequest, ListRequest, SyncNamesRequest, JoinRequest,
                      ListServersRequest>(manager_, kind, body);
    }

   private:
    Manager& manager_;
  };

  void require_server(int32_t index) const {
    if (index >= 0 && index < std::ssize(servers_)) return;
    throw Error(Code::invalid_argument,
                fmt::format("there is no I/O server {}: they are numbered 0 to {}", index,
                            servers_.size() - 1));
  }

  Ticket ticket_for(const Path& path, const Attributes& attributes) const {
    Ticket ticket{path.text(), attributes};
    for (int32_t i = 0; i < attributes.striping.factor; ++i) {
      ticket.servers.push_back(servers_.at(catalog_.server_of(attributes.striping, i)));
    }
    return ticket;
  }

  std::optional<Ticket> open_existing(const Path& path, const OpenOptions& options) {
    const auto found = catalog_.find(path, options.create && options.make_parents);
    if (!found) return std::nullopt;
    if (options.create && options.exclusive) throw path.error(EEXIST);
    if (found->directory) throw path.error(EISDIR);
    return ticket_for(path, *found);
  }

  Striping complete(Striping striping) {
    if (striping.unit < 0 || striping.unit > max_stripe_unit || striping.factor < 0) {
      throw Error(Code::invalid_argument,
                  fmt::format("a stripe unit of {} with a factor of {} is out of range",
                              striping.unit, striping.factor));
    }
    const auto servers = static_cast<int32_t>(servers_.size());
    if (striping.unit == 0) striping.unit = default_stripe_unit;
    if (striping.factor == 0 || striping.factor > servers) striping.factor = servers;
    // Taking turns spreads small files over all servers.
    if (striping.first == -1)
      striping.first = std::exchange(next_first_, (next_first_ + 1) % servers);
    require_server(striping.first);
    return striping;
  }

  Ticket create(const Path& path, const OpenOptions& options, std::unique_lock<std::mutex>& lock) {
    const Attributes file{
        .id = random_id(), .mode = options.mode, .striping = complete(options.striping)};
    const std::vector<Orphan> subfiles = catalog_.prepare_file(file);
    Ticket ticket = ticket_for(path, file);
    creating_.insert(file.id);
    lock.unlock();
    std::optional<Ticket> rival;
    try {
      Subfiles(links_, ticket, std::nullopt).ask_all<CreateSubfileRequest>();
      lock.lock();
      creating_.erase(file.id);
      rival = open_existing(path, options);
      if (!rival) catalog_.name_file(path, file, options.make_parents);
    } catch (const Error&) {
      if (!lock) lock.lock();
      creating_.erase(file.id);
      discard(subfiles, lock);
      throw;
    }
    if (rival) discard(subfiles, lock);
    ticket.created = true;
    return rival.value_or(ticket);
  }

  // What a server cannot remove now stays listed, and is tried again when it next joins.
  void discard(const std::vector<Orphan>& orphans, std::unique_lock<std::mutex>& lock) {
    if (orphans.empty()) return;
    const std::vector<ServerAddress> servers = servers_;
    lock.unlock();
    std::vector<Orphan> removed;
    const auto postpone = [](const Error& error) {
      spdlog::warn("the space of a deleted file is not freed yet: {}", error.what());
    };
    for (const Orphan& orphan : orphans) {
      try {
        links_.to_server(servers.at(orphan.server), std::nullopt)
            ->call(RemoveSubfileRequest{{}, orphan.subfile});
        removed.push_back(orphan);
      } catch (const Error& error) {
        postpone(error);
        if (error.code() == Code::timed_out) break;
      }
    }
    lock.lock();
    try {
      catalog_.forget(removed);
      reserve_.refill();
    } catch (const Error& error) {
      postpone(error);
    }
  }

  std::atomic<int64_t> requests_{0};
  std::atomic<int64_t> lookups_{0};
  LinkPool links_;

  std::mutex mutex_;
  Catalog catalog_;
  SpaceReserve reserve_;
  std::vector<ServerAddress> servers_;
  std::set<uint64_t> creating_;  // Files whose orphans are about to get a name.
  int32_t next_first_ = 0;
};

}  // namespace

std::unique_ptr<Service> make_metadata_manager(Disk& disk, const std::string& directory,
                                               const Config& config, const Key& key,
                                               bool may_be_new) {
  return std::make_unique<Manager>(disk, directory, config, key, may_be_new);
}

}  // namespace clf
