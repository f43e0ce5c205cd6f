#include "rdma_transport/verbs/queue_pair.hpp"

#include <endian.h>
#include <fcntl.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <string>

namespace clf {
namespace {

Error broken(const std::string& cause) {
  return {Code::unreachable, "the RDMA connection broke: " + cause};
}

// Each vector has an interrupt of its own, on some core. The ranks of a host start at different
// ones, and a daemon's connections take them in turn.
int next_completion_vector(const ibv_context& context) {
  static std::atomic<unsigned> queues = 0;
  return static_cast<int>((getpid() + queues++) % std::max(context.num_comp_vectors, 1));
}

}  // namespace

QueuePair::QueuePair(ibv_pd& domain, Options options)
    : options_(options),
      channel_(own(ibv_create_comp_channel(domain.context), "cannot create a completion channel")),
      completions_(own(ibv_create_cq(domain.context, options.sends + options.receives, nullptr,
                                     channel_.get(), next_completion_vector(*domain.context)),
                       "cannot create a completion queue")) {
  check_verbs(fcntl(descriptor(), F_SETFL, O_NONBLOCK), "cannot set up a completion channel");
  create(domain);
  // From this state on, receives can be posted. They must be there before the other end can send.
  ibv_qp_attr attributes{.qp_state = IBV_QPS_INIT,
                         .qp_access_flags = remote_access(),
                         .port_num = static_cast<uint8_t>(options.port)};
  check_verbs(ibv_modify_qp(pair_.get(), &attributes,
                            IBV_QP_STATE | IBV_QP_PKEY_INDEX | IBV_QP_PORT | IBV_QP_ACCESS_FLAGS),
              "cannot set up a queue pair");
}

// Some devices report more elements than a reliable connection can have.
void QueuePair::create(ibv_pd& domain) {
  for (;; --options_.elements) {
    ibv_qp_init_attr attributes{.send_cq = completions_.get(),
                                .recv_cq = completions_.get(),
                                .cap = {.max_send_wr = static_cast<uint32_t>(options_.sends),
                                        .max_recv_wr = static_cast<uint32_t>(options_.receives),
                                        .max_send_sge = static_cast<uint32_t>(options_.elements),
                                        .max_recv_sge = 1},
                                .qp_type = IBV_QPT_RC};
    pair_.reset(ibv_create_qp(&domain, &attributes));
    if (pair_) return;
    if (errno != EINVAL || options_.elements <= 1)
      throw system_error("cannot create a queue pair", errno);
  }
}

unsigned QueuePair::remote_access() const {
  return options_.serves_rdma ? IBV_ACCESS_REMOTE_READ | IBV_ACCESS_REMOTE_WRITE : 0;
}

void QueuePair::connect(rdma_cm_id& id, uint8_t reads) {
  for (const ibv_qp_state state : {IBV_QPS_INIT, IBV_QPS_RTR, IBV_QPS_RTS}) {
    ibv_qp_attr attributes{.qp_state = state};
    int mask = 0;
    check_verbs(rdma_init_qp_attr(&id, &attributes, &mask), "cannot get the RDMA route");
    attributes.qp_access_flags = remote_access();
    attributes.max_dest_rd_atomic = options_.serves_rdma ? reads : 0;
    attributes.max_rd_atomic = options_.serves_rdma ? 0 : reads;
    check_verbs(ibv_modify_qp(pair_.get(), &attributes, mask), "cannot connect a queue pair");
  }
}

void QueuePair::post(std::span<ibv_send_wr> requests) {
  if (failure_ || requests.empty()) return;
  for (size_t i = 1; i < requests.size(); ++i) requests[i - 1].next = &requests[i];
  posted_ += requests.size();
  ibv_send_wr& last = requests.back();
  last.wr_id = posted_;
  last.send_flags |= IBV_SEND_SIGNALED;
  ibv_send_wr* refused = nullptr;
  fail_unless_zero(ibv_post_send(pair_.get(), requests.data(), &refused));
}

void QueuePair::post_receive(uint64_t slot, ibv_sge buffer) {
  if (failure_) return;
  ibv_recv_wr request{.wr_id = slot, .sg_list = &buffer, .num_sge = 1};
  ibv_recv_wr* refused = nullptr;
  fail_unless_zero(ibv_post_recv(pair_.get(), &request, &refused));
}

bool QueuePair::poll(std::vector<Received>& arrivals) {
  std::array<ibv_wc, 16> batch;
  bool any = false;
  for (int count = batch.size(); count == batch.size() && !failure_; any |= count != 0) {
    count = ibv_poll_cq(completions_.get(), batch.size(), batch.data());
    if (count < 0) fail(broken("its completion queue has failed"));
    for (int i = 0; i < count && !failure_; ++i) {
      const ibv_wc& done = batch[i];
      if (done.status != IBV_WC_SUCCESS) {
        fail(broken(ibv_wc_status_str(done.status)));
      } else if ((done.opcode & IBV_WC_RECV) == 0) {
        completed_ = done.wr_id;
      } else if (done.opcode == IBV_WC_RECV && (done.wc_flags & IBV_WC_WITH_IMM) != 0) {
        arrivals.push_back({done.wr_id, done.byte_len, be32toh(done.imm_data)});
      } else {
        fail({Code::malformed, "an RDMA message is of an unknown kind"});
      }
    }
  }
  return any;
}

void QueuePair::arm(Wake wake) {
  ibv_cq* queue = nullptr;
  void* context = nullptr;
  while (ibv_get_cq_event(channel_.get(), &queue, &context) == 0) ibv_ack_cq_events(queue, 1);
  fail_unless_zero(ibv_req_notify_cq(completions_.get(), wake == Wake::on_messages ? 1 : 0));
}

void QueuePair::fail(const Error& cause) {
  pair_.reset();
  if (!failure_) failure_ = cause;
}

void QueuePair::fail_unless_zero(int result) {
  if (result != 0)
    fail(broken(system_error("the device refused a request", result > 0 ? result : errno).what()));
}

}  // namespace clf
