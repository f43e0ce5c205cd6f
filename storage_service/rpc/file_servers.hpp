// Where an open file's servers are, which changes when one of them is restarted.
#pragma once

#include <chrono>
#include <functional>
#include <memory>
#include <optional>
#include <set>
#include <vector>

#include "base/mutex.hpp"
#include "storage_service/rpc/retries.hpp"
#include "storage_service/rpc/subfiles.hpp"

namespace clf {

// Safe for any number of threads.
class FileServers {
 public:
  // Asks the metadata manager, as with a ListServersRequest.
  using ListServers = std::function<std::vector<ServerAddress>()>;

  FileServers(ListServers list_servers, Subfiles subfiles, bool writable,
              std::chrono::milliseconds timeout);

  std::shared_ptr<const Subfiles> current() const;

  // Runs action(const Subfiles&, const Retries&), and again with the servers' new addresses if it
  // finds one gone. While the file has a lock, only a restart of a server that has no part in it is
  // a reason to try again: a change that counts on a lost lock could undo another client's.
  template <typename Action>
  auto with_relocation(Action action) {
    std::shared_ptr<const Subfiles> tried = current();
    if (tried->server(0).cache) return action(*tried, Retries({}));
    std::optional<Error> failure;
    return with_retries(timeout_, [&](const Retries& retries) {
      if (failure) tried = relocate_after(*failure, tried);
      try {
        return action(*tried, retries);
      } catch (const Error& error) {
        failure = error;
        throw;
      }
    });
  }

  // Takes a lock with attempt(), and retries at new addresses even if the file has other locks.
  template <typename Attempt>
  auto retry_lock(Attempt attempt) {
    return with_retries(timeout_, [&](const Retries& retries) {
      if (retries.again()) relocate();
      return attempt();
    });
  }

  // Keeps these servers from being relocated while the result lives. Call it before locking.
  std::shared_ptr<const void> pin(std::set<int32_t> servers);
  // Throws if the host of a server has restarted since the file was opened.
  void require_same_boots() const;

 private:
  using Pin = std::set<int32_t>;

  Pin pinned() const REQUIRES(mutex_);
  // Returns a pinned server that has been restarted, if there is one.
  std::optional<int32_t> relocate();
  std::shared_ptr<const Subfiles> relocate_after(const Error& failure,
                                                 const std::shared_ptr<const Subfiles>& tried);

  ListServers list_servers_;
  bool writable_;
  std::chrono::milliseconds timeout_;

  mutable Mutex mutex_;
  std::shared_ptr<const Subfiles> subfiles_ GUARDED_BY(mutex_);
  std::vector<std::weak_ptr<const Pin>> pins_ GUARDED_BY(mutex_);
  std::optional<Error> reboot_ GUARDED_BY(mutex_);
};

}  // namespace clf
