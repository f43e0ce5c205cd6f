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
#include "storage_service/metadata/writers.hpp"

namespace clf {
namespace {

// The manager gives up on a server well before its client gives up on the manager, so that the
// error names the server.
constexpr int server_timeout_share = 3;

using Lock = std::unique_lock<std::mutex>;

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
    for (int32_t i = 0; i < config.cache_managers; ++i)
      caches_.push_back({.index = i, .cache = true});
  }

  std::unique_ptr<Session> open_session(Requester /*requester*/) override {
    return std::make_unique<ManagerSession>(*this);
  }

  std::vector<Counter> counters() const override {
    return {{"requests", requests_}, {"lookups", lookups_}};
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
    if (request.server.cache) {
      if (request.server.index < 0 || request.server.index >= std::ssize(caches_))
        throw Error(Code::invalid_argument, "the service was started with fewer cache managers");
      caches_[request.server.index] = request.server;
      return;
    }
    require_server(request.server.index);
    servers_[request.server.index] = request.server;
    auto orphans = catalog_.orphans_on(request.server.index);
    std::erase_if(orphans, [&](const Orphan& each) { return drafts_.contains(each.subfile.file); });
    discard(orphans, lock);
  }

  void serve(const ReleaseRequest& request) {
    const std::lock_guard lock(mutex_);
    writers_.release(request.hold);
  }

  Ticket serve(const ReplaceUnwrittenRequest& request) {
    Lock lock(mutex_);
    private_file(request.hold);
    Draft draft = make_draft("", request.layout, 0, lock);
    const uint64_t file = or_drop(draft, lock, [&] { return private_file(request.hold); });
    const std::vector<Orphan> old = replace(file, draft, lock);
    writers_.follow(request.hold, draft.ticket.attributes.id);
    discard(old, lock);
    return std::move(draft.ticket);
  }

  std::vector<ServerAddress> serve(const ListServersRequest& /*request*/) {
    const std::lock_guard lock(mutex_);
    std::vector<ServerAddress> all = servers_;
    all.insert(all.end(), caches_.begin(), caches_.end());
    return all;
  }

 private:
  // A file whose subfiles exist, but which has no name yet.
  struct Draft {
    Ticket ticket;
    std::vector<Orphan> subfiles;
  };

  struct Relayout {
    uint64_t file;
    Draft draft;
  };

  // Serves the requests whose effect lasts as long as their connection, and passes on the others.
  class ManagerSession final : public Session {
   public:
    explicit ManagerSession(Manager& manager) : manager_(manager) {}
    ~ManagerSession() override {
      Lock lock(manager_.mutex_);
      manager_.writers_.release_all(this);
      if (relayout_) manager_.give_up(*relayout_, lock);
    }

    Response handle(Kind kind, ByteReader& body) override {
      ++manager_.requests_;
      if (kind == Kind::open || kind == Kind::begin_relayout || kind == Kind::end_relayout) {
        return dispatch<OpenRequest, BeginRelayoutRequest, EndRelayoutRequest>(*this, kind, body);
      }
      return dispatch<LookUpRequest, RemoveRequest, RenameRequest, MakeDirectoryRequest,
                      ListRequest, SyncNamesRequest, JoinRequest, ListServersRequest,
                      ReleaseRequest, ReplaceUnwrittenRequest>(manager_, kind, body);
    }

    Ticket serve(const OpenRequest& request) { return manager_.open(request, this); }

    RelayoutTickets serve(const BeginRelayoutRequest& request) {
      if (relayout_) throw Error(Code::malformed, "the connection has begun a relayout already");
      return manager_.begin_relayout(request, relayout_);
    }

    void serve(const EndRelayoutRequest& request) {
      if (!relayout_) throw Error(Code::malformed, "the connection has begun no relayout");
      Lock lock(manager_.mutex_);
      if (!request.switch_over) return manager_.give_up(std::exchange(relayout_, {}).value(), lock);
      const Relayout relayout = std::exchange(relayout_, {}).value();
      manager_.writers_.in_relayout.erase(relayout.file);
      manager_.discard(manager_.replace(relayout.file, relayout.draft, lock), lock);
    }

   private:
    Manager& manager_;
    std::optional<Relayout> relayout_;
  };

  void require_server(int32_t index) const {
    if (index >= 0 && index < std::ssize(servers_)) return;
    throw Error(Code::invalid_argument,
                fmt::format("there is no I/O server {}: they are numbered 0 to {}", index,
                            servers_.size() - 1));
  }

  Ticket ticket_for(std::string path, const Attributes& attributes,
                    std::vector<FallsSet> subfiles) const {
    Ticket ticket{
        .path = std::move(path), .attributes = attributes, .subfiles = std::move(subfiles)};
    for (int32_t i = 0; i < attributes.striping.factor; ++i) {
      ticket.servers.push_back(servers_.at(catalog_.server_of(attributes.striping, i)));
    }
    return ticket;
  }

  Ticket ticket_for(const Path& path, const Attributes& attributes) {
    return ticket_for(path.text(), attributes, catalog_.subfiles_of(attributes));
  }

  std::optional<Ticket> open_existing(const Path& path, const OpenOptions& options,
                                      const void* session) {
    const auto found = catalog_.find(path, options.create && options.make_parents);
    if (!found) return std::nullopt;
    if (options.create && options.exclusive) throw path.error(EEXIST);
    if (found->directory) throw path.error(EISDIR);
    if (!options.read_only) refuse_if_in_relayout(path, found->id);
    Ticket ticket = ticket_for(path, *found);
    writers_.note_opened(found->id);
    if (!options.read_only) ticket.hold = writers_.hold(found->id, session, false);
    return ticket;
  }

  void refuse_if_in_relayout(const Path& path, uint64_t file) const {
    if (!writers_.in_relayout.contains(file)) return;
    throw Error(Code::busy, fmt::format("clf:{} is getting another layout", path.text()));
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

  Attributes new_file(const Layout& layout, uint32_t mode) {
    const auto& [description, subfiles] = layout.partition;
    const auto usable = [](const FallsSet& set) {
      return !set.empty() && set.order() == Order::ascending && set.lower() >= 0;
    };
    if (description.empty() != subfiles.empty() || std::ssize(subfiles) > max_subfiles ||
        !std::ranges::all_of(subfiles, usable)) {
      throw Error(Code::malformed, "malformed request: its partition is no layout");
    }
    Attributes file{.id = random_id(),
                    .mode = mode,
                    .striping = complete(layout.striping),
                    .layout = description};
    if (!subfiles.empty()) file.striping.factor = static_cast<int32_t>(subfiles.size());
    return file;
  }

  // Unlocks meanwhile. The draft must then be named or dropped.
  Draft make_draft(std::string path, const Layout& layout, uint32_t mode, Lock& lock) {
    const Attributes file = new_file(layout, mode);
    Draft draft{ticket_for(std::move(path), file, layout.partition.subfiles),
                catalog_.prepare_file(file)};
    drafts_.insert(file.id);
    lock.unlock();
    or_drop(draft, lock,
            [&] { Subfiles(links_, draft.ticket, std::nullopt).ask_all<CreateSubfileRequest>(); });
    lock.lock();
    return draft;
  }

  void drop(const Draft& draft, Lock& lock) {
    if (!lock) lock.lock();
    drafts_.erase(draft.ticket.attributes.id);
    discard(draft.subfiles, lock);
  }

  template <typename Action>
  std::invoke_result_t<Action> or_drop(const Draft& draft, Lock& lock, Action action) {
    try {
      return action();
    } catch (const Error&) {
      drop(draft, lock);
      throw;
    }
  }

  Ticket open(const OpenRequest& request, const void* session) {
    ++lookups_;
    const Path path(request.path);
    const OpenOptions& options = request.options;
    Lock lock(mutex_);
    if (auto ticket = open_existing(path, options, session)) return std::move(*ticket);
    if (!options.create) throw path.error(ENOENT);
    if (path.must_be_directory()) throw path.error(EISDIR);

    Draft draft =
        make_draft(path.text(), {options.striping, options.partition}, options.mode, lock);
    if (auto rival = or_drop(draft, lock, [&] { return open_existing(path, options, session); })) {
      drop(draft, lock);
      return std::move(*rival);
    }
    or_drop(draft, lock, [&] { catalog_.name_file(path, draft.ticket, options.make_parents); });
    Ticket& ticket = draft.ticket;
    drafts_.erase(ticket.attributes.id);
    ticket.created = true;
    if (!options.read_only) ticket.hold = writers_.hold(ticket.attributes.id, session, true);
    return std::move(ticket);
  }

  // Returns the old subfiles.
  std::vector<Orphan> replace(uint64_t file, const Draft& draft, Lock& lock) {
    auto orphans = or_drop(draft, lock, [&] { return catalog_.replace_file(file, draft.ticket); });
    drafts_.erase(draft.ticket.attributes.id);
    return orphans;
  }

  uint64_t private_file(uint64_t hold) const {
    if (const auto file = writers_.private_file(hold)) return *file;
    throw Error(Code::busy, "someone else has opened the file");
  }

  RelayoutTickets begin_relayout(const BeginRelayoutRequest& request,
                                 std::optional<Relayout>& relayout) {
    const Path path(request.path);
    Lock lock(mutex_);
    const Attributes file = catalog_.get(path);
    if (file.directory) throw path.error(EISDIR);
    refuse_if_in_relayout(path, file.id);
    if (writers_.is_held(file.id))
      throw Error(Code::busy, fmt::format("clf:{} is open for writing", path.text()));
    Ticket from = ticket_for(path, file);
    writers_.in_relayout.insert(file.id);
    try {
      const Relayout& begun = relayout.emplace(
          Relayout{file.id, make_draft(path.text(), request.layout, file.mode, lock)});
      return {std::move(from), begun.draft.ticket};
    } catch (const Error&) {
      writers_.in_relayout.erase(file.id);
      throw;
    }
  }

  void give_up(const Relayout& relayout, Lock& lock) {
    writers_.in_relayout.erase(relayout.file);
    drop(relayout.draft, lock);
  }

  // What a server cannot remove now stays listed, and is tried again when it next joins.
  void discard(const std::vector<Orphan>& orphans, Lock& lock) {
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
  std::vector<ServerAddress> caches_;
  std::set<uint64_t> drafts_;  // Their subfiles are listed as orphans, but must stay.
  Writers writers_;
  int32_t next_first_ = 0;
};

}  // namespace

std::unique_ptr<Service> make_metadata_manager(Disk& disk, const std::string& directory,
                                               const Config& config, const Key& key,
                                               bool may_be_new) {
  return std::make_unique<Manager>(disk, directory, config, key, may_be_new);
}

}  // namespace clf
