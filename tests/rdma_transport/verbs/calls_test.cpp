// What the verbs back end asks of libibverbs and librdmacm, and what it does when a fabric is
// silent. The functions below stand between it and those libraries, in the whole program.
#include <infiniband/verbs.h>
#include <rdma/rdma_cma.h>

#include <atomic>
#include <map>

#include "base/mutex.hpp"
#include "rdma_transport/verbs/frame_queue.hpp"
#include "tests/rdma_transport/processes.hpp"

namespace {

std::atomic<bool> fabric_is_silent = false;
std::atomic<int> dials = 0;

// Serialises the stand-ins, which both ends call. A test reads their records between calls.
clf::Mutex calls_mutex;
std::set<int> completion_vectors;
std::atomic<int> device_vectors = 0;
// Whether the latest registration of each length asked for relaxed ordering.
std::map<size_t, bool> relaxed_by_length;

}  // namespace

extern "C" decltype(rdma_connect) __real_rdma_connect;
extern "C" int __wrap_rdma_connect(rdma_cm_id* id, rdma_conn_param* conn_param) {
  ++dials;
  return fabric_is_silent ? 0 : __real_rdma_connect(id, conn_param);
}

extern "C" decltype(ibv_create_cq) __real_ibv_create_cq;
extern "C" ibv_cq* __wrap_ibv_create_cq(ibv_context* context, int cqe, void* cq_context,
                                        ibv_comp_channel* channel, int comp_vector) {
  const clf::MutexLock lock(calls_mutex);
  completion_vectors.insert(comp_vector);
  device_vectors = context->num_comp_vectors;
  return __real_ibv_create_cq(context, cqe, cq_context, channel, comp_vector);
}

extern "C" decltype(ibv_reg_mr_iova2) __real_ibv_reg_mr_iova2;
extern "C" ibv_mr* __wrap_ibv_reg_mr_iova2(ibv_pd* pd, void* addr, size_t length, uint64_t iova,
                                           unsigned access) {
  const clf::MutexLock lock(calls_mutex);
  relaxed_by_length[length] = (access & IBV_ACCESS_RELAXED_ORDERING) != 0;
  return __real_ibv_reg_mr_iova2(pd, addr, length, iova, access);
}

namespace clf::testing {
namespace {

TEST(RdmaVerbsCalls, PayloadsHaveRelaxedOrderingAndMessagesDoNot) {
  relaxed_by_length.clear();
  const Echo echo(Service(), Transport::verbs, 128 * kib);
  const Bytes source(40 * kib);
  echo.ends.channel->send(echo_request(0), memory_of(source), 0);
  next_message(*echo.ends.channel);
  EXPECT_FALSE(relaxed_by_length[FrameQueue::buffer_size]);
  EXPECT_TRUE(relaxed_by_length[128 * kib]);
  EXPECT_TRUE(relaxed_by_length.lower_bound(source.size())->second);
}

TEST(RdmaVerbsCalls, ConnectionsTakeTheCompletionVectorsInTurn) {
  completion_vectors.clear();
  const Service service;
  const std::array connections{service.open(Transport::verbs, kib),
                               service.open(Transport::verbs, kib)};
  EXPECT_EQ(completion_vectors.size(), std::min(device_vectors.load(), 4));
}

TEST(RdmaVerbsCalls, OnASilentFabricAutomaticTakesTcpWaitsOnceAndWarnsOnce) {
  const Service service;
  Child client([&] {
    ASSERT_TRUE(enter_new_ipc_namespace());
    fabric_is_silent = true;
    dials = 0;
    ::testing::internal::CaptureStderr();
    for (int connection = 0; connection < 3; ++connection) {
      // The daemon gives up after 10 s, however long its client would wait.
      const auto channel =
          connect(service.listener->address(), service.key, {.payloads = true, .timeout = 300s});
      EXPECT_EQ(channel->transport(), Transport::tcp);
      expect_round_trip(*channel);
    }
    EXPECT_EQ(dials, 1);
    EXPECT_THAT(::testing::internal::GetCapturedStderr(),
                ::testing::MatchesRegex("clf: warning: [^\n]*IPC namespace[^\n]*\n"
                                        "clf: warning: [^\n]*verbs: cannot reach[^\n]*\n"));
  });
  const auto daemon = in_background([&] {
    while (const auto peer = service.listener->accept()) {
      peer->handshake();
      echo(*peer);
    }
  });
  EXPECT_EQ(client.wait(), 0);
  service.listener->interrupt();
}

}  // namespace
}  // namespace clf::testing
