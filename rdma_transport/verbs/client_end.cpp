#include "rdma_transport/verbs/client_end.hpp"

#include <fcntl.h>

#include <algorithm>
#include <deque>

#include "rdma_transport/staged_channel.hpp"
#include "rdma_transport/verbs/access_pins.hpp"
#include "rdma_transport/verbs/calibration.hpp"
#include "rdma_transport/verbs/device.hpp"
#include "rdma_transport/verbs/rdma_initiator.hpp"

namespace clf {
namespace {

constexpr int send_queue_depth = 128;
constexpr int max_gather_elements = 64;  // Longer lists would only make every queue entry larger.

Socket duplicate(const Socket& socket) {
  Descriptor copy(fcntl(socket.descriptor(), F_DUPFD_CLOEXEC, 0));
  if (!copy) throw system_error("cannot keep the connection's socket", errno);
  return Socket(std::move(copy));
}

QueuePair::Options client_queue_options(const RdmaPort& port) {
  return {.port = port.number,
          .sends = std::min(send_queue_depth, port.max_work_requests),
          .elements = std::min(max_gather_elements, port.max_elements)};
}

// A message follows its payload's RDMA writes on the queue pair, and so arrives after them.
class VerbsChannel final : public StagedChannel {
 public:
  VerbsChannel(Device& device, const VerbsDaemonParams& remote, const TransportSettings& settings,
               const Setup& setup)
      : device_(device),
        method_(settings.rdma_method),
        borrower_(remote.area),
        socket_(duplicate(setup.socket)),
        pack_buffer_(device.client_domain(), RdmaInitiator::buffer_size),
        frames_(device.client_domain(), client_queue_options(device.port())),
        initiator_(frames_, pack_buffer_, device.port(), remote) {
    frames_.watch(socket_);
    cm_connect(remote.connect_info, device.port(), frames_.queues(), setup);
    if (method_ == RdmaMethod::pack) return;
    policy_ = {.costs = device.costs([&] {
                 return calibrate(device.client_domain(), initiator_, pack_buffer_,
                                  remote.area.size, setup.deadline);
               }),
               .grouped = method_ != RdmaMethod::pieces,
               .cache_limit =
                   settings.pin_cache > 0 && device.pin_cache().enable() ? settings.pin_cache : 0,
               .max_region = device.port().max_region};
  }

  Transport transport() const override { return Transport::verbs; }

  void set_payload_buffer(const std::shared_ptr<AccessBuffer>& buffer) override {
    payload_buffer_ = buffer;
  }

  std::optional<Wakeup> wakeup() override {
    while (true) {
      flush();
      if (can_take()) return std::nullopt;
      const bool busy = !unposted_.empty() || !writes_.empty();
      if (frames_.prepare_to_sleep(busy ? QueuePair::Wake::on_completions
                                        : QueuePair::Wake::on_messages)) {
        return Wakeup{socket_.descriptor(), POLLIN, frames_.queues().descriptor()};
      }
    }
  }

 private:
  struct Outgoing {
    RdmaTransfer transfer;
    Bytes message;
    Bytes trailer;
    FrameQueue::Head head;
    uint64_t number = 0;  // Counts the channel's requests from 0.
    size_t sent = 0;
  };

  // The regions of a payload that the device may still be reading.
  struct PendingWrite {
    uint64_t message;
    uint64_t last_request;
    std::vector<RegionPtr> regions;
  };

  std::optional<Extent> try_acquire_area(int64_t wanted) override {
    const std::optional<Extent> area = borrower_.try_acquire(wanted, *this);
    initiator_.aim_at(borrower_.area());
    return area;
  }
  void release_area() override { borrower_.release(*this); }

  void send_frame(Frame frame, const Memory& payload) override {
    Outgoing item{.transfer = plan(payload, frame.payload.offset, false),
                  .message = std::move(frame.message)};
    item.trailer = encode_counts(std::exchange(counts_, {}));
    item.head = FrameQueue::make_head(encode_header(item.message.size(), frame.payload, frame.kind),
                                      item.trailer.size());
    if (frame.kind != FrameKind::staging) item.number = sent_++;
    unposted_.push_back(std::move(item));
    flush();
    frames_.queues().throw_if_failed();
  }

  std::optional<Frame> receive_frame() override {
    flush();
    if (!can_take()) frames_.check_socket();
    if (!can_take()) return std::nullopt;
    std::optional<FrameQueue::Incoming> incoming = frames_.take();
    if (!incoming) return std::nullopt;
    if (!incoming->frame) throw Error(Code::malformed, "the daemon sent a frame without a message");
    Frame& frame = *incoming->frame;
    inline_payload_ = std::move(incoming->trailer);
    if (!inline_payload_.empty() && std::ssize(inline_payload_) != frame.payload.size)
      throw Error(Code::malformed, "a payload that came with its message has the wrong size");
    if (frame.kind != FrameKind::staging) ++received_;
    return std::move(frame);
  }

  void fetch_payload(const Memory& target, int64_t offset, Deadline deadline) override {
    if (!inline_payload_.empty()) {
      scatter(target, 0, inline_payload_);
      counts_[ClientCount::copied_bytes] += target.size();
      return;
    }
    RdmaTransfer transfer = plan(target, offset, true);
    initiator_.read(transfer, deadline);
    if (received_ >= sent_) report_counts();
  }

  // The registrations of the announced access, or else new ones for this payload alone.
  std::shared_ptr<AccessPins> pins_for(const Memory& payload, bool writable) {
    PinCache& cache = device_.pin_cache();
    const std::shared_ptr<AccessBuffer> access = payload_buffer_.lock();
    if (!access) return std::make_shared<AccessPins>(cache, policy_, payload, writable);
    if (!access->pins || !access->pins->serves(cache, writable))
      access->pins = std::make_shared<AccessPins>(cache, policy_, access->memory, writable);
    return access->pins;
  }

  // The work list that moves the payload in place, or nothing if it is to be packed.
  std::optional<WorkList> list_for(const Memory& payload, bool reading) {
    const auto worth_it = [&](double registration_cost) {
      return policy_.costs.prefers_gather(payload.size(), payload.layout.pieces(),
                                          registration_cost);
    };
    const bool automatic = method_ == RdmaMethod::automatic;
    if (payload.size() == 0 || method_ == RdmaMethod::pack || (automatic && !worth_it(0)))
      return std::nullopt;
    const std::shared_ptr<AccessPins> pins = pins_for(payload, reading);
    if (automatic && !worth_it(pins->cost_for(payload))) return std::nullopt;

    WorkList::Limits limits = initiator_.limits(reading);
    if (method_ == RdmaMethod::pieces) limits.elements = 1;
    auto list = make_work_list(
        payload, limits, [&](uintptr_t address) { return pins->region_at(address, counts_); });
    if (list && reading && payload.layout.order() != Order::ascending && list->overlaps())
      return std::nullopt;
    return list;
  }

  RdmaTransfer plan(const Memory& payload, int64_t staging_offset, bool reading) {
    RdmaTransfer transfer{payload, staging_offset, list_for(payload, reading)};
    counts_[ClientCount::work_requests] += static_cast<int64_t>(initiator_.requests(transfer));
    if (!transfer.list) counts_[ClientCount::copied_bytes] += payload.size();
    return transfer;
  }

  // Sends the counts in a frame of their own, since no request may follow the last read.
  void report_counts() {
    Outgoing item{.trailer = encode_counts(std::exchange(counts_, {}))};
    item.head = FrameQueue::make_trailer_head(item.trailer.size());
    unposted_.push_back(std::move(item));
    flush();
  }

  void flush() {
    frames_.progress();
    QueuePair& queues = frames_.queues();
    for (; !unposted_.empty(); unposted_.pop_front()) {
      Outgoing& item = unposted_.front();
      if (!initiator_.write(item.transfer)) break;
      if (item.transfer.list) {
        writes_.push_back({item.number, queues.posted(), std::move(item.transfer.list->regions)});
        item.transfer = {};
      }
      if (!frames_.post(item.head, item.message, item.trailer, item.sent)) break;
    }
    while (!writes_.empty() &&
           (queues.failed() || writes_.front().last_request <= queues.completed())) {
      writes_.pop_front();
    }
  }

  // A reply gives the payload's memory back to the caller, so it waits until the device is done
  // with that: the acknowledgement of a write may come later than the reply.
  bool can_take() {
    if (frames_.queues().failed()) return true;
    return frames_.has_fragments() && (writes_.empty() || writes_.front().message > received_);
  }

  Device& device_;
  RdmaMethod method_;
  AccessPins::Policy policy_;
  StagingBorrower borrower_;
  ClientCounts counts_;  // Not yet reported.
  std::weak_ptr<AccessBuffer> payload_buffer_;
  uint64_t sent_ = 0;
  uint64_t received_ = 0;
  Bytes inline_payload_;

  // Memory that the device may use is declared before the queues, so that it outlasts them.
  Socket socket_;
  std::deque<Outgoing> unposted_;
  std::deque<PendingWrite> writes_;
  PinnedBuffer pack_buffer_;
  FrameQueue frames_;
  RdmaInitiator initiator_;
};

}  // namespace

Bytes describe_verbs_client(const TransportSettings& settings, const Socket& socket) {
  const std::string own_host = socket.own_host();
  const RdmaPort& port = Device::open(settings, own_host).port();
  const bool may_pack =
      settings.rdma_method == RdmaMethod::automatic || settings.rdma_method == RdmaMethod::pack;
  return VerbsClientParams{.reads = static_cast<uint64_t>(port.max_reads),
                           .inline_size = may_pack ? FrameQueue::max_trailer_size : 0}
      .encode();
}

std::unique_ptr<Channel> open_verbs_channel(ByteSpan description, const TransportSettings& settings,
                                            const Setup& setup) {
  const VerbsDaemonParams remote = VerbsDaemonParams::decode(description);
  Device& device = Device::open(settings, setup.socket.own_host());
  // The cache may have taken the locked memory that the connection's buffers need.
  while (true) {
    try {
      return std::make_unique<VerbsChannel>(device, remote, settings, setup);
    } catch (const Error& error) {
      if (error.code() != Code::no_memory ||
          !device.pin_cache().evict(RdmaInitiator::buffer_size + FrameQueue::buffer_size)) {
        throw;
      }
    }
  }
}

}  // namespace clf
