// Who has files open for writing or needs their data kept. It is in memory only. Clients renew
// their holds when they connect again, but nothing that protects written data may rest on that.
#pragma once

#include <atomic>
#include <cstdint>
#include <map>
#include <optional>
#include <set>
#include <vector>

#include "storage_service/protocol/manager_requests.hpp"

namespace clf {

// For one thread at a time. A *hold* stands for one open. `session` is its connection.
class Holds {
 public:
  // `count` is kept at the number of holds, for threads that do not have the lock.
  explicit Holds(std::atomic<int64_t>& count) : count_(count) {}

  static constexpr size_t max_holds = size_t{1} << 18;

  struct Hold {
    uint64_t file;
    const void* session;
    MountId mount;
    bool writes;
    bool keeps;
  };

  // Throws Code::limit unless an open with these options can be noted.
  void require_room(const OpenOptions& options) const;
  // 0 if the open needs no hold.
  uint64_t note_open(uint64_t file, const void* session, MountId mount, const OpenOptions& options,
                     bool created);
  // False if there is no room for it.
  bool renew(const HeldFile& held, const void* session, MountId mount);
  // These return the holds that have ended.
  std::optional<Hold> release(uint64_t hold);
  std::vector<Hold> release_all(const void* session);
  std::vector<Hold> release_all(MountId mount);

  std::vector<MountId> mounts_holding(uint64_t file) const;
  bool is_written(uint64_t file) const;
  bool is_kept(uint64_t file) const;

  // The hold's file, if the hold created it and nobody else has opened it since.
  std::optional<uint64_t> private_file(uint64_t hold) const;
  // Points the hold at the new id of its private file.
  void follow(uint64_t hold, uint64_t file);

 private:
  struct Use {
    int writers = 0;
    int keepers = 0;
    std::map<MountId, int> mounts;
    bool seen_only_by_creator = false;
  };

  std::vector<Hold> release_each(const std::set<uint64_t>& holds);
  void add(uint64_t id, Hold hold, bool created);

  std::atomic<int64_t>& count_;
  std::map<uint64_t, Hold> holds_;
  std::map<uint64_t, Use> files_;
  std::map<const void*, std::set<uint64_t>> sessions_;
};

}  // namespace clf
