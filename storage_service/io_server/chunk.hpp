// One access request while it is served: its bytes in the staging area, and how far it has come.
#pragma once

#include <algorithm>
#include <optional>
#include <span>

#include "falls_core/error.hpp"
#include "storage_service/protocol/projection.hpp"
#include "storage_service/protocol/service.hpp"

namespace clf {

class Chunk;

// What one request has in one window: subfile offsets, and their bytes packed.
struct Share {
  FallsSet offsets;
  std::span<std::byte> data;
  Chunk* chunk = nullptr;
};

class Chunk {
 public:
  // One that is finished.
  Chunk() = default;
  Chunk(const Requester& requester, SubfileProjection projection, Range range,
        std::span<std::byte> data)
      : requester_(&requester), projection_(std::move(projection)), rest_(range), data_(data) {}

  // The subfile offsets that are still to be served.
  Range rest() const { return rest_; }
  bool finished() const { return error_ || rest_.lower >= rest_.upper; }
  int64_t bytes_taken() const { return taken_; }

  // Hands out what lies before the subfile offset `upper`, and moves on to what follows.
  Share take(int64_t upper) {
    upper = std::min(upper, rest_.upper);
    FallsSet offsets = projection_.within({rest_.lower, upper});
    if (offsets.size() > std::ssize(data_) - taken_) {
      throw Error(Code::malformed, "a request's projection names more bytes than its length");
    }
    const auto data = data_.subspan(taken_, offsets.size());
    taken_ += offsets.size();
    rest_.lower = upper < rest_.upper ? projection_.skip_gap(upper) : upper;
    return {std::move(offsets), data, this};
  }

  // If so, it has failed. See Requester::require_present.
  bool abandoned() {
    try {
      requester_->require_present();
      return false;
    } catch (const Error& error) {
      fail(error);
      return true;
    }
  }

  void fail(const Error& error) { error_ = error; }
  void throw_if_failed() const {
    if (error_) throw Error(*error_);
  }

 private:
  const Requester* requester_ = nullptr;
  SubfileProjection projection_;
  Range rest_;
  std::span<std::byte> data_;
  int64_t taken_ = 0;
  std::optional<Error> error_;
};

// Where the window that holds `offset` ends.
inline int64_t window_end(int64_t offset, int64_t window_size) {
  return (offset / window_size + 1) * window_size;
}

}  // namespace clf
