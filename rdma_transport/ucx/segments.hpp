// System V segments of max_staging_size bytes, which a client makes and its host's daemons map.
//
// POSIX shared memory would be limited by the size of /dev/shm, and could outlive a killed process.
// A segment is backed only where it is used, and goes away with the last process that maps it.
#pragma once

#include <sys/types.h>

#include <boost/core/noncopyable.hpp>
#include <compare>
#include <memory>
#include <span>

#include "rdma_transport/transport.hpp"

namespace clf {

struct SegmentName {
  int id = -1;
  // A random number that the segment holds after its areas. It tells a daemon that it has the right
  // one: ids are used again, and machines restored from one snapshot agree in everything else.
  uint64_t cookie = 0;

  auto operator<=>(const SegmentName&) const = default;
  Bytes encode() const;
  static SegmentName decode(ByteSpan bytes);
};

class Segment : boost::noncopyable {
 public:
  // At a client: makes one that processes of `daemon_user` can map too.
  explicit Segment(uid_t daemon_user);
  // At a daemon: maps a client's. The name is not trusted.
  explicit Segment(SegmentName name);
  // The same, but the connections of one client share the mapping.
  static std::shared_ptr<Segment> map(SegmentName name);

  SegmentName name() const { return name_; }
  std::span<std::byte> bytes() const { return {start_.get(), max_staging_size}; }

 private:
  struct Detach {
    void operator()(std::byte* start) const;
  };

  void attach();

  SegmentName name_;
  std::unique_ptr<std::byte, Detach> start_;
};

// A client's staging area, from the pool of segments that all its connections share. The pool grows
// by a segment when accesses in several threads have filled it.
class SegmentArea : boost::noncopyable {
 public:
  // `size` is from 1 to max_staging_size. It prefers a place in `wanted`.
  SegmentArea(uid_t daemon_user, int64_t size, SegmentName wanted);
  // Without a release(), a daemon may yet read or write the area for a request that the client has
  // given up. So the pool then retires the whole segment.
  ~SegmentArea();

  const Segment& segment() const { return *segment_; }
  Extent extent() const { return extent_; }
  void release() { released_ = true; }

 private:
  std::shared_ptr<Segment> segment_;
  Extent extent_;
  bool released_ = false;
};

}  // namespace clf
