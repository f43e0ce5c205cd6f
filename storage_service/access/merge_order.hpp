// Where the ranks of a merge stand in one subfile, and which windows can be served.
#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <optional>
#include <tuple>
#include <vector>

#include "storage_service/access/chunk.hpp"

namespace clf {

// For one thread at a time.
class MergeOrder {
 public:
  class Rank;

 private:
  // By the start of their next window, with absent ranks first, and then by offset and number.
  using Ranks = std::map<std::tuple<int64_t, bool, int64_t, int32_t>, Rank*>;

 public:
  class Rank {
   public:
    int32_t number = 0;
    Chunk* chunk = nullptr;  // Null unless the rank has brought bytes that no window has taken.
    int64_t offset = 0;      // Nothing before this is left to do for the rank.
    int64_t next = 0;
    int64_t end = 0;
    bool skipped = false;

   private:
    friend class MergeOrder;
    std::optional<Ranks::iterator> place_;
  };

  struct Window {
    std::vector<Rank*> ranks;
    int64_t upper = 0;
  };
  using Wanted = std::function<bool(const Window&)>;

  explicit MergeOrder(int64_t window_size) : window_size_(window_size) {}

  // Call it after each change to `rank`, which must then live until it is at its end or skipped.
  void update(Rank& rank);

  // The lowest wanted window that can be served now. An absent rank, whose next chunk has yet to
  // come, blocks every window up to its end. A rank that waits in a blocked or unwanted window does
  // too.
  std::optional<Window> ready(const Wanted& wanted) const;

 private:
  int64_t window_start(const Rank& rank) const;
  Window window_from(Ranks::const_iterator first) const;

  int64_t window_size_;
  Ranks ranks_;  // Those that have more to do, and that are waited for.
};

}  // namespace clf
