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
              std::chrono::milliseconds patience);

  std::shared_ptr<const Subfiles> now() const;

  // Runs action(const Subfiles&, const Retries&), and again with the servers' new addresses if it
  // finds one gone. While the file has a lock, only a restart of a server that has no part in it is
  // a reason to try again: a change that counts on a lost lock could undo another client's.
  template <typename Action>
  auto reach(Action action) {
    std::shared_ptr<const Subfiles> tried = now();
    if (tried->server(0).cache) return action(*tried, Retries({}));
    std::optional<Error> failure;
    return with_retries(patience_, [&](const Retries& retries) {
      if (failure) tried = relocate_after(*failure, tried);
      try {
        return action(*tried, retries);
      } catch (const Error& error) {
        failure = error;
        throw;
      }
    });
  }

  // For taking a lock. Runs attempt(), and again with new addresses whatever else is locked.
  template <typename Attempt>
  auto insist(Attempt attempt) {
    return with_retries(patience_, [&](const Retries& retries) {
      if (retries.again()) relocate();
      return attempt();
    });
  }

  // For a lock to hold from before it is asked for. These servers keep their addresses meanwhile.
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
  std::chrono::milliseconds patience_;

  mutable Mutex mutex_;
  std::shared_ptr<const Subfiles> subfiles_ GUARDED_BY(mutex_);
  std::vector<std::weak_ptr<const Pin>> pins_ GUARDED_BY(mutex_);
  std::optional<Error> reboot_ GUARDED_BY(mutex_);
};

}  // namespace clf
