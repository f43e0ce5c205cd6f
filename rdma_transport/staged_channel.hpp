// What the client's end of a connection does alike for every back end: it keeps the staging area,
// checks Channel's rules for payloads, and carries the messages about the area.
#pragma once

#include <optional>

#include "rdma_transport/backend.hpp"

namespace clf {

// Its functions throw if a rule is broken. The extents that it passes on are those of the frames.
class StagedChannel : public Channel, protected StagingMessenger {
 public:
  std::optional<int64_t> try_acquire_staging(int64_t wanted) final;
  void release_staging() final;
  void send(Bytes message, const Memory& payload, int64_t staging_offset) final;
  void send_with_room(Bytes message, Extent room) final;
  std::optional<Bytes> receive() final;
  void fetch(const Memory& target, Deadline deadline) final;

 protected:
  // As RemoteStaging's try_acquire() and release().
  virtual std::optional<Extent> try_acquire_area(int64_t wanted) = 0;
  virtual void release_area() = 0;
  // `payload` is empty unless the frame is of that kind.
  virtual void send_frame(Frame frame, const Memory& payload) = 0;
  virtual std::optional<Frame> receive_frame() = 0;
  // `target` is not empty.
  virtual void fetch_payload(const Memory& target, int64_t offset, Deadline deadline) = 0;

 private:
  void tell(Bytes message) final;
  std::optional<Bytes> take_answer() final;
  Extent place(Extent in_area) const;

  Extent area_;
  Extent unfetched_;
};

}  // namespace clf
