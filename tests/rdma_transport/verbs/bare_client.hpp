// A verbs client without a Channel, which can post what a faulty client might.
#pragma once

#include "rdma_transport/handshake.hpp"
#include "rdma_transport/verbs/client_end.hpp"
#include "rdma_transport/verbs/connection_params.hpp"
#include "rdma_transport/verbs/device.hpp"
#include "rdma_transport/verbs/frame_queue.hpp"
#include "tests/rdma_transport/fixture.hpp"

namespace clf::testing {

struct BareClient {
  // Gets as far as the daemon's answer to the proposal.
  explicit BareClient(const Service& service)
      : admitted(service.admit_in_background()),
        stream(Socket::connect(service.listener->address(), in_good_time())) {
    authenticate_as_client(stream.socket(), service.key, in_good_time());
    ByteWriter proposal;
    proposal.put_string("verbs");
    proposal.put_unsigned(min_staging_size);
    proposal.put_bytes(describe_verbs_client({}, stream.socket()));
    stream.write_frame(proposal.take(), {}, {}, 60s);
    std::optional<Frame> answer;
    while (!answer) answer = stream.read_frame(Blocking::yes);
    ByteReader reader(answer->message);
    EXPECT_EQ(reader.get_unsigned(), 0);
    EXPECT_EQ(reader.get_unsigned(), min_staging_size);
    remote = VerbsDaemonParams::decode(reader.get_bytes());
    frames.watch(stream.socket());
  }

  void dial(const ConnectInfo& connect_info, QueuePair& queues) const {
    cm_connect(connect_info, device.port(), queues, {stream.socket(), in_good_time()});
  }

  std::unique_ptr<Peer> connect() {
    dial(remote.connect_info, frames.queues());
    stream.write_frame({}, {}, {}, 60s);
    return admitted.get();
  }

  Device& device = Device::open({});
  std::future<std::unique_ptr<Peer>> admitted;
  Stream stream;
  FrameQueue frames{device.client_domain(), {.port = device.port().number, .sends = 16}};
  VerbsDaemonParams remote;
};

}  // namespace clf::testing
