// Who has files open for writing, and which files are getting another layout. It is all in memory:
// the manager never restarts without the I/O servers, which ends every open file.
#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <set>

#include "rdma_transport/key.hpp"

namespace clf {

// For one thread at a time. A *hold* stands for one open for writing.
class Writers {
 public:
  uint64_t hold(uint64_t file, const void* session, bool created) {
    const uint64_t id = random_id();
    add(id, {file, session}, created);
    return id;
  }

  void release(uint64_t hold) {
    const auto found = holds_.find(hold);
    if (found == holds_.end()) return;
    const uint64_t file = found->second.file;
    holds_.erase(found);
    by_file_[file].erase(hold);
    if (!by_file_[file].empty()) return;
    by_file_.erase(file);
    seen_only_by_creator_.erase(file);
  }

  // When the connection that they were taken on ends.
  void release_all(const void* session) {
    for (auto it = holds_.begin(); it != holds_.end();) {
      const auto [id, hold] = *it++;
      if (hold.session == session) release(id);
    }
  }

  bool is_held(uint64_t file) const { return by_file_.contains(file); }
  void note_opened(uint64_t file) { seen_only_by_creator_.erase(file); }

  // The hold's file, if the hold created it and nobody else has opened it since.
  std::optional<uint64_t> private_file(uint64_t hold) const {
    const auto found = holds_.find(hold);
    if (found == holds_.end() || !seen_only_by_creator_.contains(found->second.file))
      return std::nullopt;
    return found->second.file;
  }

  // For a private file that has got a new id.
  void follow(uint64_t hold, uint64_t file) {
    const void* session = holds_.at(hold).session;
    release(hold);
    add(hold, {file, session}, true);
  }

  std::set<uint64_t> in_relayout;

 private:
  struct Hold {
    uint64_t file;
    const void* session;
  };

  void add(uint64_t id, Hold hold, bool created) {
    holds_[id] = hold;
    by_file_[hold.file].insert(id);
    if (created) seen_only_by_creator_.insert(hold.file);
  }

  std::map<uint64_t, Hold> holds_;
  std::map<uint64_t, std::set<uint64_t>> by_file_;
  std::set<uint64_t> seen_only_by_creator_;
};

}  // namespace clf
