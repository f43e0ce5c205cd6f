// Who has files open for writing or needs their data kept. It is in memory only, so nothing that
// protects data may rest on it alone.
#pragma once

#include <atomic>
#include <cstdint>
#include <map>
#include <optional>
#include <set>

#include "storage_service/protocol/records.hpp"

namespace clf {

// For one thread at a time. A *hold* stands for one open. `session` is its connection.
class Holds {
 public:
  static constexpr size_t max_holds = size_t{1} << 18;

  // Throws Code::limit unless an open with these options can be noted.
  void require_room(const OpenOptions& options) const;
  // 0 if the open needs no hold.
  uint64_t note_open(uint64_t file, const void* session, const OpenOptions& options, bool created);
  void release(uint64_t hold);
  void release_all(const void* session);

  bool is_written(uint64_t file) const;
  bool is_kept(uint64_t file) const;
  // From any thread.
  int64_t count() const { return count_; }

  // The hold's file, if the hold created it and nobody else has opened it since.
  std::optional<uint64_t> private_file(uint64_t hold) const;
  // For a private file that has got a new id.
  void follow(uint64_t hold, uint64_t file);

 private:
  struct Hold {
    uint64_t file;
    const void* session;
    bool writes;
    bool keeps;
  };
  struct Use {
    int writers = 0;
    int keepers = 0;
    bool seen_only_by_creator = false;
  };

  void add(uint64_t id, Hold hold, bool created);

  std::atomic<int64_t> count_ = 0;
  std::map<uint64_t, Hold> holds_;
  std::map<uint64_t, Use> files_;
  std::map<const void*, std::set<uint64_t>> sessions_;
};

}  // namespace clf
