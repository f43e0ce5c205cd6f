// A reliable connection's queues, with the completion channel that lets a thread sleep on them.
#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "rdma_transport/rdma_handles.hpp"

namespace clf {

// For one thread at a time. Work requests are numbered from 1 as they are posted, and complete in
// that order.
class QueuePair {
 public:
  struct Options {
    int port = 0;
    int sends = 0;
    int elements = 1;  // In one gather list. The device may grant fewer.
    int receives = 0;
    bool serves_rdma = false;  // Whether the other end may read and write at all.
  };

  struct Received {
    uint64_t slot;
    uint32_t size;
    uint32_t immediate;
  };

  QueuePair(ibv_pd& domain, Options options);

  const Options& options() const { return options_; }
  uint32_t number() const { return pair_->qp_num; }
  // Uses the route that the connection manager has found, with up to `reads` RDMA reads at once.
  void connect(rdma_cm_id& id, uint8_t reads);

  uint64_t posted() const { return posted_; }
  uint64_t completed() const { return completed_; }
  // How many requests may be posted now. None after a failure.
  size_t room() const { return failure_ ? 0 : options_.sends - (posted_ - completed_); }

  // These never throw: a failure is kept for throw_if_failed().
  void post(std::span<ibv_send_wr> requests);
  void post_receive(uint64_t slot, ibv_sge buffer);
  // Takes all completions, and adds those of receives to `arrivals`. False if there were none.
  bool poll(std::vector<Received>& arrivals);

  enum class Wake : bool { on_messages, on_completions };
  // Makes descriptor() readable at the next solicited message, or the next completion of any kind.
  void arm(Wake wake);
  int descriptor() const { return channel_->fd; }

  // Destroys the queues. When it returns, the device touches none of their buffers any more.
  void fail(const Error& cause);
  bool failed() const { return failure_.has_value(); }
  void throw_if_failed() const {
    if (failure_) throw Error(*failure_);
  }

 private:
  void create(ibv_pd& domain);
  void fail_unless_zero(int result);
  unsigned remote_access() const;

  Options options_;
  Owned<ibv_comp_channel> channel_;
  Owned<ibv_cq> completions_;
  Owned<ibv_qp> pair_;
  uint64_t posted_ = 0;
  uint64_t completed_ = 0;
  std::optional<Error> failure_;
};

}  // namespace clf
