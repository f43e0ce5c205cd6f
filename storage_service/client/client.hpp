// A process's access to one instance: its name space, and the connections that open files share.
#pragma once

#include <atomic>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "base/mutex.hpp"
#include "storage_service/config/config.hpp"
#include "storage_service/protocol/records.hpp"

namespace clf {

class HeldFiles;
class Link;
class LinkPool;
struct Attempt;
struct ChangeRequest;
struct TruncateRequest;

// Safe for any number of threads. Paths have no "clf:" prefix; relative ones start at the root.
// Errors name the path or the daemon. Once the service has answered, calls wait for a daemon that
// is restarted, and no change is made twice for that.
class Client {
 public:
  // Reads the configuration and the key. Connections are made when they are first needed.
  // `max_timeout` caps the configuration's.
  explicit Client(std::string config_path,
                  std::chrono::seconds max_timeout = std::chrono::seconds::max());
  ~Client();

  // The client for the instance that CLF_CONFIG names now. It lives as long as the process, so
  // that connections outlast files.
  static std::shared_ptr<Client> from_environment();
  // The same for the configuration file `named`.
  static std::shared_ptr<Client> shared(const std::string& named);

  // One request to the metadata manager. A directory throws Code::is_a_directory.
  Ticket open(const std::string& path, const OpenOptions& options);
  // Another hold on a file that this client keeps, which may have lost its name.
  Ticket open_again(Ticket ticket, const OpenOptions& options);
  // For a file that `ticket` created and that nobody has written: swaps it, in one step, for one of
  // that size with another layout. Throws Code::busy if anyone else has opened it.
  Ticket replace_unwritten(const Ticket& ticket, const Layout& layout, UnwrittenSize size = {});
  // Asks no I/O server, so it has no size but also works when a file's data is out of reach.
  Attributes look_up(const std::string& path, Follow follow = Follow::yes);
  // With the id of a `directory`, it throws Code::stale if the last name is not looked for there.
  Attributes stat(const std::string& path, Follow follow = Follow::yes, uint64_t directory = 0);
  void change(const std::string& path, const AttributeChange& values, Follow follow = Follow::yes);
  // The same without following a link, and then as stat(). `only` is as for remove_file().
  Attributes change_and_stat(const std::string& path, const AttributeChange& values,
                             std::optional<uint64_t> only);
  // The service follows a link only while its target is relative and stays within clf.
  void make_link(const std::string& path, const std::string& target);
  // Removes a file or a link. With `only`, a name that now has another id counts as missing.
  void remove_file(const std::string& path, std::optional<uint64_t> only = {});
  // As in POSIX: replaces a file, or an empty directory, at `to` in one step. Without `replace`
  // the name must be free.
  void rename(const std::string& from, const std::string& to, bool replace = true);

  // With `parents`, also makes missing parents and accepts a directory that exists.
  void make_directory(const std::string& path, uint32_t mode, bool parents);
  void remove_directory(const std::string& path);
  // In byte order of the names. It asks no I/O server; see listing.hpp.
  std::vector<DirectoryEntry> list(const std::string& path);

  // Makes all changes to the name space so far survive power loss. Fails if some that this client
  // has made may be lost already.
  void sync_names();
  // The same, but it fails only if this file has lost its name, or if a rename or a change of
  // attributes by this client may have been undone since the file was opened.
  void sync_name(const Ticket& ticket);
  // Truncates all subfiles or none. It makes one attempt.
  void truncate(const TruncateRequest& request);

  // Waits until the servers that answer have freed the space of the files deleted so far. True if
  // any was freed lately.
  bool await_reclaim();
  // Whether a call that has failed is worth repeating, because it lacked space that a deleted file
  // still had.
  bool may_have_room_now(const Error& failure);

  // The disk space of each I/O server, without that of deleted files.
  std::vector<ServerSpace> space();
  // The I/O servers, then the cache managers. Like status(), it does not wait for a restart.
  std::vector<ServerAddress> members();

  std::vector<ServerAddress> io_servers();
  std::vector<ServerAddress> cache_managers();
  // Until when this process leaves the cache managers alone, after one has failed.
  std::atomic<Deadline>& cache_backoff_until() { return cache_backoff_until_; }
  // The manager, which must answer, then every I/O server, then every cache manager.
  std::vector<DaemonStatus> status();

  const Config& config() const { return config_; }
  const std::string& config_path() const { return config_path_; }
  LinkPool& links() const { return *links_; }
  HeldFiles& held_files() const { return *held_files_; }
  // Says that a service exists, as a ticket proves, so that even the first call waits for it.
  void expect_service() { service_seen_ = true; }

  // Sends any request to the metadata manager, and fills in its Attempt if it has one. The caller
  // includes rpc/link.hpp.
  template <typename Request>
  typename Request::Reply ask_manager(Request request) {
    Attempt* attempt = nullptr;
    if constexpr (requires { request.attempt; }) attempt = &request.attempt;
    typename Request::Reply reply{};
    with_manager(attempt, [&](auto& manager) { reply = manager.call(request); });
    return reply;
  }

 private:
  void with_manager(Attempt* attempt, const std::function<void(Link&)>& call);
  Attributes change(const ChangeRequest& request, bool with_stat);
  void note_change(uint64_t manager_boot);
  void note_edit(uint64_t manager_boot);

  std::string config_path_;
  Config config_;
  Key key_;
  std::atomic<Deadline> cache_backoff_until_{};
  std::atomic<bool> service_seen_ = false;
  std::atomic<uint64_t> unsynced_boot_ = 0;  // The manager's, at the first change since a sync.
  Mutex edits_mutex_;
  struct Edits {
    uint64_t made = 0;
    uint64_t synced = 0;
  };
  // Renames and changes of attributes, by the manager's boot.
  std::map<uint64_t, Edits> edits_ GUARDED_BY(edits_mutex_);
  std::shared_ptr<LinkPool> links_;
  std::shared_ptr<HeldFiles> held_files_;
};

}  // namespace clf
