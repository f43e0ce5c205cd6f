// Serves the chunks of reads and writes: projections, merging, scatter and gather. I/O servers do
// so on their local files, and cache managers on their blocks.
#pragma once

#include <functional>
#include <map>
#include <memory>
#include <optional>

#include "storage_service/access/merger.hpp"
#include "storage_service/access/window_io.hpp"
#include "storage_service/rpc/service.hpp"

namespace clf {

// Throws Code::malformed unless the range fits in a file.
void validate(Range range);

// How many threads serve one collective on one subfile.
int window_threads();

// What all connections of a daemon share.
struct AccessEngine {
  using Open = std::function<std::shared_ptr<Subfile>(SubfileId, Intent)>;

  AccessEngine(Open open_subfile, const DiskCosts& costs, int64_t window_limit)
      : open(std::move(open_subfile)),
        largest_window(window_limit),
        windows(costs, window_limit, counts),
        merger(merge_timeout, window_threads(), counts) {}

  // How long a chunk of a collective waits for the other ranks.
  static constexpr std::chrono::milliseconds merge_timeout{500};

  // The memory for all connections' projections, beyond a little that each has to itself.
  static constexpr int64_t projection_memory = int64_t{512} << 20;

  Open open;
  int64_t largest_window;
  IoCounters counts;
  WindowIo windows;
  Merger merger;
  Budget projections{projection_memory};
};

// Serves the AccessRequests of one connection, and keeps its projections.
class AccessSession {
 public:
  // Both must outlive it.
  AccessSession(AccessEngine& engine, const Requester& requester)
      : engine_(engine), requester_(requester), kept_memory_(engine.projections) {}

  // `body` is an AccessRequest.
  Response serve(ByteReader& body);

 private:
  struct Described {
    SubfileProjection projection;
    int64_t size = 0;  // In memory.
  };

  void update_projections(const AccessRequest& request, int64_t size);
  bool make_room(int64_t size);
  std::optional<Described> projection_of(const AccessRequest& request, int64_t size) const;
  void move(const AccessRequest& request, Subfile& subfile, Chunk& chunk);
  void move_window(const AccessRequest& request, Subfile& subfile,
                   std::span<const ChunkFragment> fragments);

  AccessEngine& engine_;
  const Requester& requester_;
  const FallsSet every_byte_ = FallsSet::segment(0, max_file_size);
  Budget::Reservation kept_memory_;
  int64_t kept_size_ = 0;
  std::map<uint64_t, std::optional<Described>> projections_;  // Empty where there was no room.
};

}  // namespace clf
