#include "rdma_transport/ucx/segments.hpp"

#include <sys/shm.h>
#include <sys/stat.h>

#include <algorithm>
#include <cstring>
#include <limits>
#include <list>
#include <map>
#include <optional>

#include "base/ids.hpp"
#include "base/mutex.hpp"
#include "rdma_transport/process.hpp"

namespace clf {
namespace {

constexpr size_t segment_size = max_staging_size + sizeof SegmentName::cookie;
constexpr int64_t area_alignment = 4096;

struct PooledSegment {
  // The lowest place with room, which is the likeliest to be in the processor's cache.
  std::optional<int64_t> find_room(int64_t size) const {
    int64_t start = 0;
    for (const auto& [offset, end] : areas) {
      if (offset - start >= size) break;
      start = (end + area_alignment - 1) / area_alignment * area_alignment;
    }
    return max_staging_size - start >= size ? std::optional(start) : std::nullopt;
  }

  std::shared_ptr<Segment> segment;
  uid_t daemon_user;
  std::map<int64_t, int64_t> areas;  // From the start of each to its end.
};

struct ClientSegments {
  Mutex mutex;
  std::list<PooledSegment> all GUARDED_BY(mutex);
};

struct MappedSegments {
  Mutex mutex;
  std::map<SegmentName, std::weak_ptr<Segment>> all GUARDED_BY(mutex);
  size_t next_sweep GUARDED_BY(mutex) = 0;  // The size at which to drop the expired ones.
};

}  // namespace

Bytes SegmentName::encode() const {
  ByteWriter writer;
  writer.put_unsigned(id);
  writer.put_unsigned(cookie);
  return writer.take();
}

SegmentName SegmentName::decode(ByteSpan bytes) {
  ByteReader reader(bytes);
  const uint64_t id = reader.get_unsigned();
  const uint64_t cookie = reader.get_unsigned();
  reader.expect_end();
  if (id > std::numeric_limits<int>::max())
    throw Error(Code::malformed, "the id of the client's shared memory is out of range");
  return {static_cast<int>(id), cookie};
}

void Segment::Detach::operator()(std::byte* start) const {
  shmdt(start);
}

// Leaves errno set if it fails.
void Segment::attach() {
  void* start = shmat(name_.id, nullptr, 0);
  if (reinterpret_cast<intptr_t>(start) != -1) start_.reset(static_cast<std::byte*>(start));
}

Segment::Segment(uid_t daemon_user)
    : name_{shmget(IPC_PRIVATE, segment_size, IPC_CREAT | S_IRUSR | S_IWUSR), random_id()} {
  if (name_.id < 0 && errno == ENOSPC) {
    throw Error(
        Code::limit,
        "cannot allocate shared memory: the host is at its limit (kernel.shmmni or shmall)");
  }
  if (name_.id < 0) throw system_error("cannot allocate shared memory", errno);
  attach();
  const int cause = errno;
  // The creator keeps the owner's rights. If this fails, the daemon says that it has no access.
  if (shmid_ds status{}; daemon_user != geteuid() && shmctl(name_.id, IPC_STAT, &status) == 0) {
    status.shm_perm.uid = daemon_user;
    shmctl(name_.id, IPC_SET, &status);
  }
  // Linux lets a daemon attach a removed segment, for as long as the client maps it.
  shmctl(name_.id, IPC_RMID, nullptr);
  if (!start_) throw system_error("cannot map shared memory", cause);
  std::memcpy(start_.get() + max_staging_size, &name_.cookie, sizeof name_.cookie);
}

// Attaching first keeps the id from passing to another segment before its size is checked.
Segment::Segment(SegmentName name) : name_(name) {
  attach();
  shmid_ds status{};
  if (!start_ || shmctl(name.id, IPC_STAT, &status) != 0) {
    // The code of errno would blame the arguments of the client's call.
    throw Error(Code::unsupported,
                system_error("the daemon cannot reach the client's shared memory", errno).what());
  }
  if (status.shm_segsz != segment_size ||
      std::memcmp(start_.get() + max_staging_size, &name.cookie, sizeof name.cookie) != 0) {
    throw Error(Code::unsupported, "the client's shared memory is not on the daemon's host");
  }
}

std::shared_ptr<Segment> Segment::map(SegmentName name) {
  auto& mapped = process_state<MappedSegments>();
  const MutexLock lock(mapped.mutex);
  if (mapped.all.size() >= mapped.next_sweep) {
    std::erase_if(mapped.all, [](const auto& each) { return each.second.expired(); });
    mapped.next_sweep = 2 * mapped.all.size() + 1;
  }
  std::weak_ptr<Segment>& known = mapped.all[name];
  std::shared_ptr<Segment> segment = known.lock();
  if (!segment) known = segment = std::make_shared<Segment>(name);
  return segment;
}

SegmentArea::SegmentArea(uid_t daemon_user, int64_t size, SegmentName wanted) {
  auto& pool = process_state<ClientSegments>();
  const MutexLock lock(pool.mutex);
  PooledSegment* chosen = nullptr;
  for (PooledSegment& each : pool.all) {
    if (each.daemon_user != daemon_user || (chosen != nullptr && each.segment->name() != wanted))
      continue;
    if (const auto offset = each.find_room(size)) {
      chosen = &each;
      extent_.offset = *offset;
    }
  }
  if (chosen == nullptr)
    chosen =
        &pool.all.emplace_back(PooledSegment{std::make_shared<Segment>(daemon_user), daemon_user});
  extent_.size = size;
  chosen->areas.emplace(extent_.offset, extent_.offset + size);
  segment_ = chosen->segment;
}

SegmentArea::~SegmentArea() {
  auto& pool = process_state<ClientSegments>();
  const MutexLock lock(pool.mutex);
  const auto found = std::ranges::find(pool.all, segment_, &PooledSegment::segment);
  if (found == pool.all.end()) return;
  if (released_) {
    found->areas.erase(extent_.offset);
  } else {
    pool.all.erase(found);
  }
}

}  // namespace clf
