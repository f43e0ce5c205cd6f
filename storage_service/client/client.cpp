#include "storage_service/client/client.hpp"

#include <algorithm>
#include <filesystem>

#include "base/ids.hpp"
#include "base/parallel.hpp"
#include "storage_service/client/held_files.hpp"
#include "storage_service/protocol/manager_requests.hpp"
#include "storage_service/rpc/file_servers.hpp"
#include "storage_service/rpc/link_pool.hpp"
#include "storage_service/rpc/retries.hpp"
#include "storage_service/rpc/subfiles.hpp"

namespace clf {
namespace {

HeldFile held_file(const Ticket& ticket, const OpenOptions& options) {
  return {ticket.hold, ticket.attributes.id, !options.read_only, options.keep_if_deleted};
}

// Asks many daemons at once, so that timeouts do not add up. A failure becomes a reply's `error`.
template <typename Request>
std::vector<typename Request::Reply> ask_each(LinkPool& links,
                                              const std::vector<ServerAddress>& daemons) {
  constexpr size_t at_once = 32;
  std::vector<typename Request::Reply> replies(daemons.size());
  for_each_in_parallel(daemons, at_once, [&](const ServerAddress& daemon) {
    auto& reply = replies[&daemon - daemons.data()];
    try {
      reply = links.to_server(daemon, std::nullopt)->call(Request{});
    } catch (const Error& error) {
      reply.error = error.what();
    }
  });
  return replies;
}

// The ticket has just been issued, so it answers the first question of which subfiles are in use.
Subfiles subfiles_of(Client& client, const Ticket& ticket) {
  std::optional<FileUsage> fresh{{ticket.used, ticket.attributes.modified_ns, ticket.manager_boot}};
  return {client.links(), ticket, std::nullopt, [&client, fresh](uint64_t file) mutable {
            if (auto usage = std::exchange(fresh, std::nullopt)) return std::move(*usage);
            return client.ask_manager(FileUsageRequest{{}, file});
          }};
}

}  // namespace

Client::Client(std::string config_path, std::chrono::seconds max_timeout)
    : config_path_(std::move(config_path)),
      config_(read_config(config_path_)),
      key_(read_key(config_path_)),
      links_(std::make_shared<LinkPool>(key_, std::min(config_.timeout, max_timeout),
                                        config_.transport_settings)),
      held_files_(std::make_shared<HeldFiles>(links_, config_path_)) {}

Client::~Client() = default;

std::shared_ptr<Client> Client::from_environment() {
  return shared(config_path_from_environment());
}

std::shared_ptr<Client> Client::shared(const std::string& named) {
  static Mutex mutex;
  // Never destroyed: at exit, other threads may still be in a call.
  static auto& clients = *new std::map<std::string, std::shared_ptr<Client>>;
  const MutexLock lock(mutex);
  auto& client = clients[named];
  // The absolute path outlasts a change of directory. A new key means a new instance in the folder.
  const std::string path =
      client ? client->config_path_ : std::filesystem::absolute(named).string();
  if (!client || client->key_.bytes != read_key(path).bytes)
    client = std::make_shared<Client>(path);
  return client;
}

void Client::with_manager(Attempt* attempt, const std::function<void(Link&)>& call) {
  // Most likely no service was started, and the user should hear that at once.
  if (!service_seen_) reach_manager(*links_, config_path_);
  service_seen_ = true;
  if (attempt) attempt->change = random_id();
  const auto once = [&](const Retries& retries) {
    const LinkPool::Lease manager = held_files_->reach_manager();
    if (attempt) attempt->age_ms = retries.age_ms();
    call(*manager);
  };
  with_retries(config_.reconnect, [&](const Retries& retries) {
    try {
      once(retries);
    } catch (const Error& error) {
      if (attempt == nullptr || !may_have_room_now(error)) throw;
      once(retries.repeated());
    }
  });
}

void Client::note_change(uint64_t manager_boot) {
  uint64_t none = 0;
  unsynced_boot_.compare_exchange_strong(none, manager_boot);
}

// For a rename or a change of attributes. A sync can tell from the name whether power loss has
// undone a file's creation, but not whether it has undone an edit, so those are counted.
void Client::note_edit(uint64_t manager_boot) {
  note_change(manager_boot);
  const MutexLock lock(edits_mutex_);
  ++edits_[manager_boot].made;
}

Ticket Client::open(const std::string& path, const OpenOptions& options) {
  const uint64_t renewals = held_files_->renewals();
  Ticket ticket = ask_manager(OpenRequest{{}, path, options, {}, held_files_->mount()});
  if (ticket.created) note_change(ticket.manager_boot);
  if (ticket.hold != 0) ticket.holding = held_files_->add(held_file(ticket, options), renewals);
  return ticket;
}

Ticket Client::open_again(Ticket ticket, const OpenOptions& options) {
  const uint64_t renewals = held_files_->renewals();
  ticket.hold = random_id();
  const HeldFile held = held_file(ticket, options);
  ask_manager(RenewHoldsRequest{{}, {held}, held_files_->mount()});
  ticket.holding = held_files_->add(held, renewals);
  return ticket;
}

Ticket Client::replace_unwritten(const Ticket& ticket, const Layout& layout, UnwrittenSize size) {
  Ticket fresh = ask_manager(ReplaceUnwrittenRequest{{}, ticket.hold, layout, {}, size});
  fresh.path = ticket.path;
  fresh.attributes.mode = ticket.attributes.mode;
  fresh.created = true;
  fresh.hold = ticket.hold;
  fresh.holding = ticket.holding;
  held_files_->follow(ticket.hold, fresh.attributes.id);
  return fresh;
}

Attributes Client::look_up(const std::string& path, Follow follow) {
  return ask_manager(LookUpRequest{{}, path, follow}).attributes;
}

Attributes Client::stat(const std::string& path, Follow follow, uint64_t directory) {
  Retries retries(config_.reconnect);
  for (uint64_t missing = 0;;) {
    Ticket ticket = ask_manager(LookUpRequest{{}, path, follow, directory});
    Attributes& attributes = ticket.attributes;
    attributes.size = std::ssize(attributes.link_target);
    if (!attributes.is_file()) return attributes;
    try {
      return subfiles_of(*this, ticket).complete(attributes);
    } catch (const Error& error) {
      // Data that is gone may have gone with its name, so that is looked up again.
      if (error.code() != Code::stale || std::exchange(missing, attributes.id) == attributes.id)
        retries.after(error.within("clf:" + ticket.path));
    }
  }
}

Attributes Client::change(const ChangeRequest& request, bool with_stat) {
  Ticket ticket = ask_manager(request);
  note_edit(ticket.manager_boot);
  Attributes& attributes = ticket.attributes;
  attributes.size = std::ssize(attributes.link_target);
  // The catalog has the time of a file without subfiles.
  if (!attributes.is_file() || (ticket.used && ticket.used->empty())) return attributes;
  const std::optional<int64_t> modified_ns = request.change.modified_ns;
  const auto at_servers = [&](const Subfiles& subfiles, const Retries&) {
    if (modified_ns) return subfiles.complete(attributes, subfiles.set_modified(*modified_ns));
    return with_stat ? subfiles.complete(attributes) : attributes;
  };
  FileServers servers([this] { return members(); }, subfiles_of(*this, ticket), false,
                      config_.reconnect);
  attributes = servers.with_relocation(at_servers);
  // A mount may have taken the old time from the servers meanwhile. A writer's close announces too.
  if (modified_ns && !held_files_->writes(attributes.id)) held_files_->announce(attributes.id);
  return attributes;
}

void Client::change(const std::string& path, const AttributeChange& values, Follow follow) {
  change({{}, path, values, follow, {}, {}, held_files_->mount()}, false);
}

Attributes Client::change_and_stat(const std::string& path, const AttributeChange& values,
                                   std::optional<uint64_t> only) {
  return change({{}, path, values, Follow::no, {}, only, held_files_->mount()}, true);
}

void Client::make_link(const std::string& path, const std::string& target) {
  note_change(ask_manager(MakeLinkRequest{{}, path, target}).manager_boot);
}

void Client::remove_file(const std::string& path, std::optional<uint64_t> only) {
  const RemoveRequest request{.path = path, .only = only, .mount = held_files_->mount()};
  note_change(ask_manager(request).manager_boot);
}

void Client::rename(const std::string& from, const std::string& to, bool replace) {
  note_edit(
      ask_manager(RenameRequest{{}, from, to, replace, {}, held_files_->mount()}).manager_boot);
}

void Client::make_directory(const std::string& path, uint32_t mode, bool parents) {
  note_change(ask_manager(MakeDirectoryRequest{{}, path, mode, parents}).manager_boot);
}

void Client::remove_directory(const std::string& path) {
  const RemoveRequest request{.path = path, .directory = true, .mount = held_files_->mount()};
  note_change(ask_manager(request).manager_boot);
}

std::vector<DirectoryEntry> Client::list(const std::string& path) {
  std::vector<DirectoryEntry> entries;
  while (true) {
    auto page = ask_manager(ListRequest{{}, path, entries.empty() ? "" : entries.back().name});
    const bool last = !PageMeasure(page).full();
    std::ranges::move(page, std::back_inserter(entries));
    if (last) return entries;
  }
}

void Client::sync_names() {
  const uint64_t boot = unsynced_boot_.exchange(0);
  try {
    ask_manager(SyncNamesRequest{{}, boot});
  } catch (const Error& error) {
    if (error.code() == Code::stale) throw Error(Code::io, error.what());
    if (boot != 0) unsynced_boot_ = boot;  // The changes are neither safe nor known to be lost.
    throw;
  }
}

void Client::sync_name(const Ticket& ticket) {
  MutexLock lock(edits_mutex_);
  Edits& edits = edits_[ticket.manager_boot];
  const Edits before = edits;
  lock.unlock();
  ask_manager(SyncNamesRequest{{},
                               ticket.manager_boot,
                               ticket.attributes.id,
                               ticket.path,
                               before.made > before.synced,
                               held_files_->mount()});
  lock.lock();
  edits.synced = std::max(edits.synced, before.made);
}

void Client::truncate(const TruncateRequest& request) {
  LinkPool::Lease manager = held_files_->reach_manager();
  try {
    manager->call(request);
  } catch (const Error&) {
    if (!manager->unfinished()) throw;
    manager.reset();  // First, so that whoever sees the count also fences this link.
    ++links_->abandoned().truncations;
    throw;
  }
}

bool Client::await_reclaim() {
  return ask_manager(AwaitReclaimRequest{});
}

bool Client::may_have_room_now(const Error& failure) {
  if (!lacks_space(failure.code())) return false;
  try {
    return held_files_->reach_manager()->call(AwaitReclaimRequest{});
  } catch (const Error&) {
    return false;  // The lack of space is the error to report.
  }
}

std::vector<ServerSpace> Client::space() {
  await_reclaim();
  const std::vector<ServerAddress> servers = io_servers();
  std::vector<ServerSpace> spaces = ask_each<SpaceRequest>(*links_, servers);
  for (size_t i = 0; i < servers.size(); ++i) spaces[i].index = servers[i].index;
  return spaces;
}

std::vector<ServerAddress> Client::members() {
  return held_files_->reach_manager()->call(ListServersRequest{});
}

std::vector<ServerAddress> Client::io_servers() {
  std::vector<ServerAddress> daemons = ask_manager(ListServersRequest{});
  std::erase_if(daemons, std::mem_fn(&ServerAddress::cache));
  return daemons;
}

std::vector<ServerAddress> Client::cache_managers() {
  std::vector<ServerAddress> daemons = ask_manager(ListServersRequest{});
  std::erase_if(daemons, [](const ServerAddress& daemon) { return !daemon.cache; });
  return daemons;
}

std::vector<DaemonStatus> Client::status() {
  std::vector<DaemonStatus> daemons{reach_manager(*links_, config_path_)->call(StatusRequest{})};
  const std::vector<ServerAddress> servers = members();
  std::vector<DaemonStatus> answers = ask_each<StatusRequest>(*links_, servers);
  for (size_t i = 0; i < servers.size(); ++i) {
    const ServerAddress& server = servers[i];
    if (const std::string error = answers[i].error; !error.empty())
      answers[i] = {server.cache ? "cache" : "io", server.index, 0, server.address, {}, error};
    daemons.push_back(std::move(answers[i]));
  }
  return daemons;
}

}  // namespace clf
