// A verbs client without a Channel, which can post what a faulty client might.
#pragma once

#include "rdma_transport/handshake.hpp"
#include "rdma_transport/verbs/client_end.hpp"
#include "rdma_transport/verbs/connection_params.hpp"
#include "rdma_transport/verbs/device.hpp"
#include "rdma_transport/verbs/frame_queue.hpp"
#include "tests/rdma_transport/fixture.hpp"

namespace clf::testing {

inline void write_frame(Stream& stream, ByteSpan message, Extent extent = {}, ByteSpan payload = {},
                        FrameKind kind = FrameKind::payload) {
  stream.write_frame(encode_header(message.size(), extent, kind), message, payload,
                     [&](short events) { stream.socket().await(events, in_good_time()); });
}

inline Bytes read_message(Stream& stream) {
  while (true) {
    if (auto frame = stream.read_frame()) return std::move(frame->message);
    stream.socket().await(POLLIN, in_good_time());
  }
}

struct BareClient {
  // Gets as far as the daemon's answer to the proposal.
  explicit BareClient(const Service& service)
      : admitted(service.admit_in_background()),
        stream(Socket::connect(service.listener->address(), in_good_time())) {
    authenticate_as_client(stream.socket(), service.key, in_good_time());
    ByteWriter proposal;
    proposal.put_string("verbs");
    proposal.put_bytes(describe_verbs_client({}, stream.socket()));
    write_frame(stream, proposal.take());
    const Bytes answer = read_message(stream);
    ByteReader reader(answer);
    EXPECT_EQ(reader.get_unsigned(), 0);
    remote = VerbsDaemonParams::decode(reader.get_bytes());
    frames.watch(stream.socket());
  }

  void dial(const ConnectInfo& connect_info, QueuePair& queues) const {
    cm_connect(connect_info, device.port(), queues, {stream.socket(), in_good_time()});
  }

  std::unique_ptr<Peer> connect() {
    dial(remote.connect_info, frames.queues());
    write_frame(stream, {});
    return admitted.get();
  }

  void post(ByteSpan message, Extent extent, FrameKind kind) {
    size_t sent = 0;
    EXPECT_TRUE(frames.post(FrameQueue::make_head(encode_header(message.size(), extent, kind), 0),
                            message, {}, sent));
  }

  Device& device = Device::open({});
  std::future<std::unique_ptr<Peer>> admitted;
  Stream stream;
  FrameQueue frames{device.client_domain(), {.port = device.port().number, .sends = 16}};
  VerbsDaemonParams remote;
};

}  // namespace clf::testing
