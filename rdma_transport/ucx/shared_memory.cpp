#include "rdma_transport/ucx/shared_memory.hpp"

#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <optional>
#include <vector>

#include "base/error.hpp"
#include "base/ids.hpp"
#include "rdma_transport/ucx/segments.hpp"

namespace clf {
namespace {

// A client with many threads changes between its segments, and mapping one again is slow.
constexpr size_t max_mapped_segments = 8;

class SharedStaging final : public Staging {
 public:
  // A segment is mapped only for a frame that refers to it. One that was named and never used may
  // be gone by now, since the failure of another daemon makes the client retire it.
  std::span<std::byte> bytes() override {
    if (segments_.empty() || segments_.back()->name() != named_) {
      std::shared_ptr<Segment> segment = Segment::map(named_);
      std::erase(segments_, segment);
      if (segments_.size() == max_mapped_segments) segments_.erase(segments_.begin());
      segments_.push_back(std::move(segment));
    }
    return segments_.back()->bytes();
  }

  Bytes description() const override {
    ByteWriter writer;
    writer.put_unsigned(geteuid());
    return writer.take();
  }

  // The client names its first segment, or nothing if it could not make one.
  void establish(const Setup& setup) override {
    const Bytes name = setup.receive();
    if (name.empty()) return;
    try {
      serve(name);
      bytes();
    } catch (const Error& refusal) {
      return setup.send_verdict(refusal.what());
    }
    setup.send_verdict();
  }

  std::optional<Bytes> serve(ByteSpan message) override {
    named_ = SegmentName::decode(message);
    return std::nullopt;
  }

  // A mapping costs page tables, and keeps a segment alive that the client has retired.
  void rest() override { segments_.clear(); }

 private:
  SegmentName named_;                               // The segment that frames refer to.
  std::vector<std::shared_ptr<Segment>> segments_;  // By last use.
};

// The socket's system calls order these copies with the daemon's use of the area.
class MappedStaging final : public RemoteStaging {
 public:
  MappedStaging(uid_t daemon_user, const Setup& setup) : daemon_user_(daemon_user) {
    std::optional<SegmentArea> first;
    try {
      first.emplace(daemon_user, 1, SegmentName()).release();
    } catch (const Error&) {
      setup.send({});
      throw;
    }
    named_ = first->segment().name();
    setup.send(named_.encode());
    setup.receive_verdict();
  }

  bool at_client() const override { return true; }

  std::optional<Extent> try_acquire(int64_t wanted, StagingMessenger& daemon) override {
    const SegmentName name = area_.emplace(daemon_user_, wanted, named_).segment().name();
    if (std::exchange(named_, name) != name) daemon.tell(name.encode());
    return area_->extent();
  }

  void release(StagingMessenger& /*daemon*/) override {
    area_->release();
    area_.reset();
  }

  void put(const Memory& source, int64_t offset) override {
    gather(source, 0, area_->segment().bytes().subspan(offset, source.size()));
  }
  void get(const Memory& target, int64_t offset) override {
    scatter(target, 0, area_->segment().bytes().subspan(offset, target.size()));
  }

 private:
  uid_t daemon_user_;
  SegmentName named_;  // The segment that the daemon was told of last.
  std::optional<SegmentArea> area_;
};

}  // namespace

Bytes segment_scope() {
  struct stat ipc {};
  if (stat("/proc/thread-self/ns/ipc", &ipc) != 0)
    throw system_error("cannot tell from /proc which host this is", errno);
  ByteWriter scope;
  scope.put_string(boot_id());
  scope.put_unsigned(ipc.st_ino);
  return scope.take();
}

std::unique_ptr<Staging> allocate_shared(ByteSpan client_scope) {
  if (!std::ranges::equal(client_scope, segment_scope())) {
    throw Error(
        Code::unsupported,
        "the daemon is on another host or in another IPC namespace, so it shares no memory");
  }
  return std::make_unique<SharedStaging>();
}

std::unique_ptr<RemoteStaging> attach_shared(ByteSpan description, const Setup& setup) {
  ByteReader reader(description);
  const auto daemon_user = static_cast<uid_t>(reader.get_unsigned());
  reader.expect_end();
  return std::make_unique<MappedStaging>(daemon_user, setup);
}

}  // namespace clf
