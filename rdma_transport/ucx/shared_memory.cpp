#include "rdma_transport/ucx/shared_memory.hpp"

#include <sys/shm.h>
#include <sys/stat.h>

#include <algorithm>
#include <cerrno>
#include <cstring>
#include <limits>

#include "base/error.hpp"
#include "base/ids.hpp"

namespace clf {
namespace {

// A random number that follows the staging area in its segment, and tells the client that it has
// the right one: machines restored from one snapshot agree in everything else.
using Cookie = uint64_t;

struct Detach {
  void operator()(std::byte* start) const { shmdt(start); }
};
using Attachment = std::unique_ptr<std::byte, Detach>;

// Null, with errno set, if it fails.
Attachment attach_segment(int id) {
  void* start = shmat(id, nullptr, 0);
  return Attachment(reinterpret_cast<intptr_t>(start) == -1 ? nullptr
                                                            : static_cast<std::byte*>(start));
}

class SharedStaging final : public Staging {
 public:
  explicit SharedStaging(size_t size)
      : size_(size),
        id_(shmget(IPC_PRIVATE, size + sizeof cookie_, IPC_CREAT | S_IRUSR | S_IWUSR)) {
    if (id_ < 0) throw system_error("the daemon cannot allocate shared memory", errno);
    start_ = attach_segment(id_);
    const int cause = errno;
    // Linux lets the client attach a removed segment, for as long as the daemon maps it.
    shmctl(id_, IPC_RMID, nullptr);
    if (!start_) throw system_error("the daemon cannot map shared memory", cause);
    std::memcpy(start_.get() + size, &cookie_, sizeof cookie_);
  }

  std::span<std::byte> bytes() override { return {start_.get(), size_}; }

  Bytes description() const override {
    ByteWriter writer;
    writer.put_unsigned(id_);
    writer.put_unsigned(cookie_);
    return writer.take();
  }

 private:
  Cookie cookie_ = random_id();
  size_t size_;
  int id_;
  Attachment start_;
};

// The socket's system calls order these copies with the daemon's use of the area.
class MappedStaging final : public RemoteStaging {
 public:
  explicit MappedStaging(Attachment start) : start_(std::move(start)) {}

  void put(const Memory& source, int64_t offset) override {
    gather(source, 0, {start_.get() + offset, static_cast<size_t>(source.size())});
  }
  void get(const Memory& target, int64_t offset) override {
    scatter(target, 0, {start_.get() + offset, static_cast<size_t>(target.size())});
  }

 private:
  Attachment start_;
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

std::unique_ptr<Staging> allocate_shared(int64_t size, ByteSpan client_scope) {
  if (!std::ranges::equal(client_scope, segment_scope())) {
    throw Error(
        Code::unsupported,
        "the daemon is on another host or in another IPC namespace, so it shares no memory");
  }
  return std::make_unique<SharedStaging>(size);
}

std::unique_ptr<RemoteStaging> attach_shared(int64_t size, ByteSpan description) {
  ByteReader reader(description);
  const uint64_t id = reader.get_unsigned();
  const Cookie cookie = reader.get_unsigned();
  reader.expect_end();
  if (id > std::numeric_limits<int>::max())
    throw Error(Code::malformed, "the id of the daemon's shared memory is out of range");

  // Attaching first keeps the id from passing to another segment before its size is checked.
  Attachment start = attach_segment(static_cast<int>(id));
  shmid_ds status{};
  if (!start || shmctl(static_cast<int>(id), IPC_STAT, &status) != 0)
    throw system_error("cannot reach the daemon's shared memory", errno);
  if (status.shm_segsz != size + sizeof cookie ||
      std::memcmp(start.get() + size, &cookie, sizeof cookie) != 0) {
    throw Error(Code::unsupported, "the daemon's shared memory is not on this host");
  }
  return std::make_unique<MappedStaging>(std::move(start));
}

}  // namespace clf
