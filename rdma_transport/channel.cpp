// The client's end of a connection: connect(), wait(), and the Channel whose frames use the socket.
#include <algorithm>
#include <deque>
#include <vector>

#include "base/error.hpp"
#include "rdma_transport/handshake.hpp"
#include "rdma_transport/io_vector.hpp"
#include "rdma_transport/negotiation.hpp"
#include "rdma_transport/process.hpp"
#include "rdma_transport/staged_channel.hpp"
#include "rdma_transport/transport.hpp"

namespace clf {
namespace {

// The frames that a client has yet to send. Payloads stay in the caller's memory until they leave.
class OutputQueue {
 public:
  struct Item {
    FrameHeader header;
    Bytes message;
    Memory payload;  // Empty unless it travels on the socket.
  };

  bool empty() const { return items_.empty(); }
  void push(Item item) { items_.push_back(std::move(item)); }
  // Writes as much as the socket takes without waiting.
  void flush(const Socket& socket) {
    while (!items_.empty() && write_front(socket)) {
    }
  }

 private:
  // Writes more of the first frame, in one system call. False if the socket is full.
  bool write_front(const Socket& socket) {
    const Item& item = items_.front();
    IoVector pieces;
    size_t skip = written_;
    for (const ByteSpan part : {ByteSpan(item.header), ByteSpan(item.message)}) {
      const size_t done = std::min(skip, part.size());
      pieces.add(part.subspan(done));
      skip -= done;
    }
    const auto first = static_cast<int64_t>(skip);
    if (prefers_iovec(item.payload)) {
      pieces.add(item.payload, first);
    } else {
      pieces.add(packed_from(item.payload, first));
    }

    const size_t written = socket.write_some(pieces.parts());
    written_ += written;
    if (written_ == item.header.size() + item.message.size() + item.payload.size()) {
      items_.pop_front();
      written_ = 0;
      packed_first_ = packed_last_ = 0;
    }
    return written == pieces.bytes();
  }

  ByteSpan packed_from(const Memory& payload, int64_t first) {
    if (first == packed_last_) {
      const size_t size = std::min(pack_buffer_size, static_cast<size_t>(payload.size() - first));
      if (packed_.size() < size) packed_.resize(size);
      gather(payload, first, std::span(packed_).first(size));
      packed_first_ = first;
      packed_last_ = first + static_cast<int64_t>(size);
    }
    return ByteSpan(packed_).subspan(first - packed_first_, packed_last_ - first);
  }

  std::deque<Item> items_;
  size_t written_ = 0;  // The bytes of the front item that have been sent.

  // Holds the front payload's bytes from index packed_first_ to packed_last_.
  Bytes packed_;
  int64_t packed_first_ = 0;
  int64_t packed_last_ = 0;
};

class SocketChannel final : public StagedChannel {
 public:
  SocketChannel(Stream stream, ClientTerms terms)
      : stream_(std::move(stream)), terms_(std::move(terms)) {}

  Transport transport() const override { return terms_.transport; }
  bool stages_at_client() const override { return terms_.staging && terms_.staging->at_client(); }

  std::optional<Wakeup> wakeup() override {
    flush();
    if (send_failure_ || stream_.has_buffered_frame()) return std::nullopt;
    return Wakeup{stream_.socket().descriptor(), events()};
  }

 private:
  std::optional<Extent> try_acquire_area(int64_t wanted) override {
    return terms_.staging ? terms_.staging->try_acquire(wanted, *this) : Extent{0, wanted};
  }

  void release_area() override {
    if (terms_.staging) terms_.staging->release(*this);
  }

  void send_frame(Frame frame, const Memory& payload) override {
    OutputQueue::Item item{encode_header(frame.message.size(), frame.payload, frame.kind),
                           std::move(frame.message)};
    if (!terms_.staging) {
      item.payload = payload;
    } else if (payload.size() > 0) {
      terms_.staging->put(payload, frame.payload.offset);
    }
    output_.push(std::move(item));
    flush();
    throw_if_send_failed();
  }

  std::optional<Frame> receive_frame() override {
    flush();
    std::optional<Frame> frame = stream_.read_frame();
    if (!frame) throw_if_send_failed();
    return frame;
  }

  void fetch_payload(const Memory& target, int64_t offset, Deadline deadline) override {
    terms_.staging ? terms_.staging->get(target, offset) : fetch_from_socket(target, deadline);
  }

  short events() const { return output_.empty() ? POLLIN : POLLIN | POLLOUT; }

  // Keeps a failure for later, since the daemon may have said why before it hung up.
  void flush() {
    if (send_failure_) return;
    try {
      output_.flush(stream_.socket());
    } catch (const Error& error) {
      send_failure_ = error;
    }
  }

  void throw_if_send_failed() const {
    if (send_failure_) throw Error(*send_failure_);
  }

  // The daemon reads nothing while it sends, so the output queue need not be flushed meanwhile.
  void fetch_from_socket(const Memory& target, Deadline deadline) {
    for (int64_t done = 0; done < target.size();) {
      const int64_t read = stream_.read_payload_part(target, done);
      if (read == 0) stream_.socket().await(POLLIN, deadline);
      done += read;
    }
  }

  Stream stream_;
  ClientTerms terms_;
  OutputQueue output_;
  std::optional<Error> send_failure_;
};

}  // namespace

int64_t Channel::acquire_staging(int64_t wanted, Deadline deadline) {
  for (Channel* const self = this;;) {
    if (const auto size = try_acquire_staging(wanted)) return *size;
    if (!wait({&self, 1}, deadline))
      throw Error(Code::timed_out, "timed out: the daemon does not grant a staging area");
  }
}

bool wait(std::span<Channel* const> channels, Deadline deadline) {
  std::vector<pollfd> descriptors;
  descriptors.reserve(2 * channels.size());
  bool ready = false;
  for (Channel* channel : channels) {
    const auto wakeup = channel->wakeup();
    ready |= !wakeup;
    if (!wakeup) continue;
    descriptors.push_back({wakeup->descriptor, wakeup->events});
    if (wakeup->second_descriptor >= 0) descriptors.push_back({wakeup->second_descriptor, POLLIN});
  }
  return ready || poll_until(descriptors, deadline);
}

std::unique_ptr<Channel> connect(const std::string& address, const Key& key,
                                 const ConnectOptions& options) {
  const Deadline deadline = deadline_after(options.timeout);
  make_room_for_descriptors();
  Stream stream(Socket::connect(address, deadline));
  authenticate_as_client(stream.socket(), key, deadline);
  ClientTerms terms = negotiate_as_client(stream, options, deadline);
  if (terms.channel) return std::move(terms.channel);
  return std::make_unique<SocketChannel>(std::move(stream), std::move(terms));
}

}  // namespace clf
