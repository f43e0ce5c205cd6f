// One access request while it is served: its bytes in the staging area, and how far it has come.
#pragma once

#include <atomic>
#include <optional>
#include <span>
#include <vector>

#include "base/error.hpp"
#include "storage_service/protocol/projection.hpp"
#include "storage_service/rpc/service.hpp"

namespace clf {

class Chunk;

// The part of one chunk that lies in one window: subfile offsets, and their bytes packed.
struct ChunkFragment {
  FallsSet offsets;
  std::span<std::byte> data;
  Chunk* chunk = nullptr;
};

// One thread at a time may call take(), while others serve earlier fragments or call fail().
class Chunk {
 public:
  // An empty chunk, which is finished from the start.
  Chunk() = default;
  // `description_size` counts the FALLS in the projection's description.
  Chunk(const Requester& requester, SubfileProjection projection, int64_t description_size,
        Range range, std::span<std::byte> data);

  // The subfile offsets that are still to be served.
  Range rest() const { return rest_; }
  bool finished() const { return failed_ || rest_.lower >= rest_.upper; }
  int64_t bytes_taken() const { return taken_; }

  // Hands out what lies before the subfile offset `upper`, or less if that is much work to find,
  // and moves on to what follows. Throws Code::limit once the work is out of proportion.
  ChunkFragment take(int64_t upper);

  // Whether the client has gone, which also fails the chunk. See Requester::require_present.
  bool abandoned() {
    try {
      requester_->require_present();
      return false;
    } catch (const Error& error) {
      fail(error);
      return true;
    }
  }

  void fail(const Error& error) {
    if (!failed_.exchange(true)) error_ = error;
  }
  // Call it only when no other thread uses the chunk.
  void throw_if_failed() const {
    if (error_) throw Error(*error_);
  }

 private:
  // What the projection covers, from where the chunk stands up to `upper`.
  struct Evaluated {
    FallsSet offsets;
    int64_t upper = 0;
  };

  void look_ahead(int64_t upper);
  int64_t next_from(int64_t offset) const;

  const Requester* requester_ = nullptr;
  SubfileProjection projection_;
  Range rest_;
  std::span<std::byte> data_;
  int64_t taken_ = 0;
  std::atomic<bool> failed_ = false;
  std::optional<Error> error_;

  Evaluated known_;
  int64_t reach_ = 0;  // The length of the next range to evaluate.
  int64_t budget_ = 0;
  int64_t evaluations_ = 0;
  bool tried_all_ = false;
};

// Takes the fragments that the chunks have before the subfile offset `upper`, leaving out empty
// ones. A chunk whose take() throws is failed.
std::vector<ChunkFragment> take_fragments(std::span<Chunk* const> chunks, int64_t upper);

// Where the window that holds `offset` ends.
inline int64_t window_end(int64_t offset, int64_t window_size) {
  return (offset / window_size + 1) * window_size;
}

}  // namespace clf
