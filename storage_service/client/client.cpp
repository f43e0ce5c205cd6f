#include "storage_service/client/client.hpp"

#include <unistd.h>

#include <algorithm>
#include <filesystem>
#include <map>
#include <mutex>

#include "storage_service/client/link_pool.hpp"
#include "storage_service/client/subfiles.hpp"

namespace clf {
namespace {

// Tells the manager when an open for writing ends. If that fails the connection is gone, which
// tells it too.
class Holding {
 public:
  Holding(std::shared_ptr<LinkPool> links, std::string config_path, uint64_t hold)
      : links_(std::move(links)), config_path_(std::move(config_path)), hold_(hold) {}
  Holding(const Holding&) = delete;
  Holding& operator=(const Holding&) = delete;
  ~Holding() {
    try {
      if (::getpid() == process_)
        reach_manager(*links_, config_path_)->call(ReleaseRequest{{}, hold_});
    } catch (const std::exception&) {
      return;
    }
  }

 private:
  std::shared_ptr<LinkPool> links_;
  std::string config_path_;
  uint64_t hold_;
  pid_t process_ = ::getpid();  // A forked child does not end its parent's.
};

}  // namespace

Client::Client(std::string config_path)
    : config_path_(std::move(config_path)),
      config_(read_config(config_path_)),
      key_(read_key(config_path_)),
      links_(std::make_shared<LinkPool>(key_, config_.timeout,
                                        config_.servers + config_.cache_managers,
                                        config_.transport_settings)) {}

Client::~Client() = default;

std::shared_ptr<Client> Client::from_environment() {
  static std::mutex mutex;
  // Never destroyed: at exit, other threads may still be in a call.
  static auto& clients = *new std::map<std::string, std::shared_ptr<Client>>;
  const std::string named = config_path_from_environment();
  const std::lock_guard lock(mutex);
  auto& client = clients[named];
  // The absolute path outlasts a change of directory. A new key means a new instance in the folder.
  const std::string path =
      client ? client->config_path_ : std::filesystem::absolute(named).string();
  if (!client || client->key_.bytes != read_key(path).bytes)
    client = std::make_shared<Client>(path);
  return client;
}

template <typename Request>
typename Request::Reply Client::ask_manager(const Request& request) {
  return reach_manager(*links_, config_path_)->call(request);
}

Ticket Client::open(const std::string& path, const OpenOptions& options) {
  Ticket ticket = ask_manager(OpenRequest{{}, path, options});
  if (ticket.hold != 0)
    ticket.holding = std::make_shared<Holding>(links_, config_path_, ticket.hold);
  return ticket;
}

Ticket Client::replace_unwritten(const Ticket& ticket, const Layout& layout) {
  Ticket fresh = ask_manager(ReplaceUnwrittenRequest{{}, ticket.hold, layout});
  fresh.path = ticket.path;
  fresh.attributes.mode = ticket.attributes.mode;
  fresh.created = true;
  fresh.hold = ticket.hold;
  fresh.holding = ticket.holding;
  return fresh;
}

Attributes Client::look_up(const std::string& path) {
  return ask_manager(LookUpRequest{{}, path}).attributes;
}

Attributes Client::stat(const std::string& path) {
  // Data that is gone may have gone with its name, so that is looked up again.
  for (uint64_t missing = 0;;) {
    Ticket ticket = ask_manager(LookUpRequest{{}, path});
    if (ticket.attributes.directory) return ticket.attributes;
    try {
      const SubfileState state = Subfiles(*links_, ticket, std::nullopt).file_state();
      ticket.attributes.size = state.size;
      ticket.attributes.modified_ns = state.modified_ns;
      return ticket.attributes;
    } catch (const Error& error) {
      if (error.code() == Code::stale && missing != ticket.attributes.id) {
        missing = ticket.attributes.id;
        continue;
      }
      throw error.within("clf:" + ticket.path);
    }
  }
}

void Client::remove_file(const std::string& path) {
  ask_manager(RemoveRequest{{}, path, false});
}

void Client::rename(const std::string& from, const std::string& to) {
  ask_manager(RenameRequest{{}, from, to});
}

void Client::make_directory(const std::string& path, uint32_t mode, bool parents) {
  ask_manager(MakeDirectoryRequest{{}, path, mode, parents});
}

void Client::remove_directory(const std::string& path) {
  ask_manager(RemoveRequest{{}, path, true});
}

std::vector<DirectoryEntry> Client::list(const std::string& path) {
  std::vector<DirectoryEntry> entries;
  while (true) {
    auto page = ask_manager(ListRequest{{}, path, entries.empty() ? "" : entries.back().name});
    std::ranges::move(page, std::back_inserter(entries));
    if (page.size() < ListRequest::page) return entries;
  }
}

void Client::sync_names() {
  ask_manager(SyncNamesRequest{});
}

std::vector<ServerAddress> Client::cache_managers() {
  std::vector<ServerAddress> daemons = ask_manager(ListServersRequest{});
  std::erase_if(daemons, [](const ServerAddress& daemon) { return !daemon.cache; });
  return daemons;
}

std::vector<DaemonStatus> Client::status() {
  std::vector<DaemonStatus> daemons{ask_manager(StatusRequest{})};
  for (const ServerAddress& server : ask_manager(ListServersRequest{})) {
    try {
      daemons.push_back(links_->to_server(server, std::nullopt)->call(StatusRequest{}));
    } catch (const Error& error) {
      daemons.push_back(
          {server.cache ? "cache" : "io", server.index, 0, server.address, {}, error.what()});
    }
  }
  return daemons;
}

}  // namespace clf
