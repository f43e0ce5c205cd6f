#include "rdma_transport/ucx/fabric.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <optional>

#include "base/error.hpp"
#include "base/error_context.hpp"
#include "rdma_transport/ucx/endpoint.hpp"

namespace clf {
namespace {

// The client packs into one slot of its region while the device moves the others.
constexpr int64_t slot_count = 4;
constexpr int64_t largest_slot = int64_t{128} << 10;
constexpr int64_t smallest_slot = int64_t{4} << 10;
static_assert(slot_count < UcxEndpoint::queue_length);

// The device gives up on a silent peer much sooner. These are for a device that does not.
constexpr std::chrono::seconds stall_timeout{120};
constexpr std::chrono::seconds cancel_timeout{5};

Error cannot_pin(std::string_view who, int64_t size) {
  return {Code::no_memory, fmt::format("{} cannot register {} bytes with the RDMA device; raise "
                                       "its locked-memory limit, `ulimit -l`",
                                       who, size)};
}

class FabricStaging final : public Staging {
 public:
  FabricStaging(DaemonResources& daemon, std::string_view own_host)
      : endpoint_(daemon.settings, own_host), lender_(daemon.registered, 0, [this](int64_t size) {
          auto region = endpoint_.make_region(size);
          if (!region) throw cannot_pin("the daemon", size);
          return region;
        }) {}
  ~FabricStaging() override { endpoint_.disconnect(); }

  std::span<std::byte> bytes() override { return lender_.area().bytes(); }
  std::optional<Bytes> serve(ByteSpan message) override { return lender_.serve(message); }
  bool by_rdma() const override { return true; }
  // The socket, the device's command and event descriptors, and a completion channel.
  int descriptors() const override { return 4; }

  Bytes description() const override {
    ByteWriter writer;
    writer.put_bytes(endpoint_.address());
    lender_.area().remote().encode(writer);
    return writer.take();
  }

  void establish(const Setup& setup) override {
    const Bytes address = setup.receive();
    try {
      endpoint_.connect(address);
    } catch (const Error& refusal) {
      setup.send_verdict(refusal.what());
      throw;
    }
    setup.send_verdict();
  }

 private:
  UcxEndpoint endpoint_;
  StagingLender lender_;
};

// Every payload is copied through the client's own region. The user's memory is never registered,
// since UCX would let the daemon write to all of it, holes and read-only sources included.
class FabricAccess final : public RemoteStaging {
 public:
  FabricAccess(RemoteArea area, const TransportSettings& settings, std::string_view own_host)
      : endpoint_(settings, own_host), borrower_(std::move(area)) {
    const auto& limits = endpoint_.limits().cap;
    slot_size_ = static_cast<int64_t>(
        std::min<size_t>({largest_slot, limits.put.max_zcopy, limits.get.max_zcopy}));
    for (;; slot_size_ /= 2) {
      region_ = endpoint_.make_region(slot_count * slot_size_);
      if (region_) break;
      if (slot_size_ <= smallest_slot) throw cannot_pin("this process", slot_count * slot_size_);
    }
    ucx().check(ucx().iface_event_fd_get(endpoint_.interface(), &completions_),
                "cannot wait for the RDMA device");
  }
  ~FabricAccess() override { endpoint_.disconnect(); }

  void connect(ByteSpan address, const Setup& setup) {
    endpoint_.connect(address);
    setup.send(endpoint_.address());
    setup.receive_verdict();
    socket_ = setup.socket.descriptor();
  }

  std::optional<Extent> try_acquire(int64_t wanted, StagingMessenger& daemon) override {
    const std::optional<Extent> area = borrower_.try_acquire(wanted, daemon);
    if (area) key_.emplace(endpoint_.component(), borrower_.area().key);
    return area;
  }
  void release(StagingMessenger& daemon) override { borrower_.release(daemon); }

  void put(const Memory& source, int64_t offset) override {
    cancel_on_failure([&] {
      int64_t part = 0;
      for (; part * slot_size_ < source.size(); ++part) {
        await(part);
        const std::span<std::byte> packed = slot(part, source.size());
        gather(source, part * slot_size_, packed);
        post(uct_ep_put_zcopy, part, packed, offset + part * slot_size_);
      }
      // A write is acknowledged when the daemon's device has it, which may be before its memory
      // has. The message that follows goes by the socket, so a one-byte read, which cannot overtake
      // the writes, confirms them first.
      await(part);
      post(uct_ep_get_zcopy, part, slot(part, part * slot_size_ + 1), offset);
      for (int64_t last = 0; last < slot_count; ++last) await(last);
    });
  }

  void get(const Memory& target, int64_t offset) override {
    cancel_on_failure([&] {
      const int64_t parts = (target.size() + slot_size_ - 1) / slot_size_;
      for (int64_t part = 0, posted = 0; part < parts; ++part) {
        for (; posted < std::min(parts, part + slot_count); ++posted)
          post(uct_ep_get_zcopy, posted, slot(posted, target.size()), offset + posted * slot_size_);
        await(part);
        scatter(target, part * slot_size_, slot(part, target.size()));
      }
    });
  }

 private:
  // Where part number `part` of a payload of `size` bytes is packed.
  std::span<std::byte> slot(int64_t part, int64_t size) const {
    return region_->bytes().subspan(part % slot_count * slot_size_,
                                    std::min(slot_size_, size - part * slot_size_));
  }

  void post(decltype(&uct_ep_put_zcopy) operation, int64_t part, std::span<std::byte> local,
            int64_t offset) {
    uct_completion_t& completion = pending_.at(part % slot_count);
    completion = {.func = [](uct_completion_t*) {}, .count = 1, .status = UCS_OK};
    const uct_iov_t piece{local.data(), local.size(), region_->registration(), 0, 1};
    const ucs_status_t status = operation(
        endpoint_.handle(), &piece, 1, borrower_.area().address + offset, key_->get(), &completion);
    if (status == UCS_INPROGRESS) return;
    completion.count = 0;
    check(status);
  }

  // Sleeps until the operation on this part's slot, if any, has succeeded.
  void await(int64_t part) {
    const uct_completion_t& completion = pending_.at(part % slot_count);
    complete(completion, socket_, deadline_after(stall_timeout));
    check(completion.status);
  }

  // Gives up if the socket `watched`, unless it is -1, hangs up.
  void complete(const uct_completion_t& completion, int watched, Deadline deadline) const {
    uct_iface_h interface = endpoint_.interface();
    while (completion.count > 0) {
      if (uct_iface_progress(interface) != 0) continue;
      const ucs_status_t armed = ucx().iface_event_arm(interface, UCT_EVENT_SEND_COMP);
      if (armed == UCS_ERR_BUSY) continue;
      check(armed);
      // What completed just before the arming raises no event.
      if (uct_iface_progress(interface) != 0) continue;
      std::array<pollfd, 2> events{{{completions_, POLLIN}, {watched, POLLRDHUP}}};
      if (!poll_until(events, deadline))
        throw Error(Code::timed_out, "timed out: an RDMA transfer makes no progress");
      if (events[0].revents == 0)
        throw Error(Code::unreachable, "the connection was closed during an RDMA transfer");
    }
  }

  static void check(ucs_status_t status) {
    ucx().check(status, "an RDMA transfer failed", Code::unreachable);
  }

  // UCX aborts on a post to a queue pair that has failed, and warns of operations left unfinished.
  template <typename Transfer>
  void cancel_on_failure(Transfer transfer) {
    if (failure_) throw Error(*failure_);
    const UcxLogCapture capture;
    try {
      transfer();
    } catch (const Error& error) {
      failure_ = error;
      uct_ep_flush(endpoint_.handle(), UCT_FLUSH_FLAG_CANCEL, nullptr);
      const Deadline deadline = deadline_after(cancel_timeout);
      for (const uct_completion_t& completion : pending_) complete(completion, -1, deadline);
      throw;
    }
  }

  // Declared before the endpoint, whose destruction completes the operations that are left.
  std::array<uct_completion_t, slot_count> pending_{};
  UcxEndpoint endpoint_;
  std::unique_ptr<UcxEndpoint::Region> region_;
  StagingBorrower borrower_;
  std::optional<UcxRemoteKey> key_;  // To the area that was acquired last.
  int64_t slot_size_ = 0;
  int completions_ = -1;
  int socket_ = -1;  // The channel's, which outlives this.
  std::optional<Error> failure_;
};

}  // namespace

std::unique_ptr<Staging> allocate_on_fabric(DaemonResources& daemon, std::string_view own_host) {
  return with_context("rc at the daemon",
                      [&] { return std::make_unique<FabricStaging>(daemon, own_host); });
}

std::unique_ptr<RemoteStaging> attach_on_fabric(ByteSpan description,
                                                const TransportSettings& settings,
                                                const Setup& setup) {
  ByteReader reader(description);
  const ByteSpan address = reader.get_bytes();
  RemoteArea area = RemoteArea::decode(reader);
  reader.expect_end();
  auto access = std::make_unique<FabricAccess>(std::move(area), settings, setup.socket.own_host());
  access->connect(address, setup);
  return access;
}

}  // namespace clf
