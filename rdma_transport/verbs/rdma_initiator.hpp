// Moves payloads between a client's memory and the staging area, by RDMA that the client posts.
#pragma once

#include <array>
#include <cstdint>
#include <optional>

#include "rdma_transport/verbs/connection_params.hpp"
#include "rdma_transport/verbs/frame_queue.hpp"
#include "rdma_transport/verbs/work_list.hpp"

namespace clf {

// The transfer of one payload.
struct RdmaTransfer {
  Memory memory;
  int64_t staging_offset = 0;
  std::optional<WorkList> list;  // Without one, it is packed.
  size_t posted = 0;             // The work requests posted so far.
};

// For one thread at a time.
class RdmaInitiator {
 public:
  // Packing fills one segment while the device works on the others.
  static constexpr size_t segments = 4;
  static constexpr int64_t max_segment_size = int64_t{64} << 10;
  static constexpr size_t buffer_size = segments * max_segment_size;

  // `frames` and `buffer` must outlive it. `buffer` has buffer_size bytes.
  RdmaInitiator(FrameQueue& frames, const PinnedBuffer& buffer, const RdmaPort& port,
                const VerbsDaemonParams& remote);

  // Makes later transfers use another staging area.
  void aim_at(const RemoteArea& area);

  WorkList::Limits limits(bool reading) const;
  // How many work requests the transfer takes.
  size_t requests(const RdmaTransfer& transfer) const;

  // Posts as much as there is room for, and never waits. True when all is posted.
  bool write(RdmaTransfer& transfer);
  // Complete when it returns. If it throws, the queues have failed and the memory is left alone.
  void read(RdmaTransfer& transfer, Deadline deadline);

 private:
  ibv_send_wr request(ibv_wr_opcode opcode, std::span<ibv_sge> elements, int64_t offset) const;
  bool post_list(RdmaTransfer& transfer, ibv_wr_opcode opcode);
  std::span<std::byte> segment(const RdmaTransfer& transfer, size_t number, size_t index) const;
  bool segment_free(size_t index) const;
  void post_segment(RdmaTransfer& transfer, size_t index, ibv_wr_opcode opcode);
  void read_packed(RdmaTransfer& transfer, Deadline deadline);
  void await(Deadline deadline);

  FrameQueue& frames_;
  QueuePair& queues_;
  const PinnedBuffer& buffer_;
  uint64_t remote_address_ = 0;
  uint32_t remote_key_ = 0;
  int max_read_elements_;
  int64_t max_message_;
  int64_t segment_size_;
  std::array<uint64_t, segments> last_request_{};  // The request that last used each segment.
  size_t segments_written_ = 0;
  std::vector<ibv_send_wr> chain_;
};

}  // namespace clf
