// The functions of clf.h that take a descriptor.
#include <algorithm>
#include <limits>
#include <span>

#include "base/checked.hpp"
#include "falls_core/builder.hpp"
#include "falls_core/pitfalls.hpp"
#include "storage_service/libclf/boundary.hpp"
#include "storage_service/libclf/file_description.hpp"

namespace clf {
namespace {

Memory memory_of(const iovec* pieces, int64_t count) {
  require(count >= 0, "the number of pieces is negative");
  require(pieces != nullptr || count == 0, "the list of pieces is NULL");
  size_t room = std::numeric_limits<ssize_t>::max();
  FallsBuilder layout;
  for (const iovec& piece : std::span(pieces, count)) {
    require(piece.iov_base != nullptr || piece.iov_len == 0, "a buffer is NULL");
    require(piece.iov_len <= room, "the size does not fit in ssize_t");
    room -= piece.iov_len;
    layout.add_segment(reinterpret_cast<intptr_t>(piece.iov_base),
                       static_cast<int64_t>(piece.iov_len));
  }
  return Memory::at(nullptr, layout.finish());
}

bool overlap(std::span<const iovec> pieces) {
  std::vector<std::pair<uintptr_t, size_t>> sorted;
  for (const auto& [base, size] : pieces) {
    if (size != 0) sorted.emplace_back(reinterpret_cast<uintptr_t>(base), size);
  }
  std::ranges::sort(sorted);
  const auto reaches = [](auto piece, auto next) {
    return piece.first + piece.second > next.first;
  };
  return std::ranges::adjacent_find(sorted, reaches) != sorted.end();
}

ssize_t read_pieces(int fd, const iovec* pieces, int count, std::optional<int64_t> offset) {
  return guarded([&] {
    const std::shared_ptr<FileDescription> file = find_descriptor(fd);
    const Memory target = memory_of(pieces, count);
    if (target.layout.order() == Order::ascending || !overlap(std::span(pieces, count))) {
      return file->read(target, offset);
    }
    // POSIX fills the pieces in order, but servers answer in any.
    Bytes packed(target.size());
    const int64_t size = file->read(Memory::contiguous(packed.data(), target.size()), offset);
    scatter(target, 0, std::span(packed).first(size));
    return size;
  });
}

ssize_t write_pieces(int fd, const iovec* pieces, int count, std::optional<int64_t> offset) {
  return guarded([&] { return find_descriptor(fd)->write(memory_of(pieces, count), offset); });
}

std::vector<Range> ranges_of(const clf_extent* extents, size_t count) {
  require(extents != nullptr || count == 0, "the list of file pieces is NULL");
  std::vector<Range> ranges;
  ranges.reserve(count);
  for (const auto& [offset, size] : std::span(extents, count))
    ranges.push_back({offset, checked_add(offset, size)});
  return ranges;
}

// The limit on depth ends a description that points back at itself.
std::vector<Pitfalls> import_set(const clf_pitfalls* set, size_t count, int depth) {
  require(set != nullptr || count == 0, "a set of PITFALLS is NULL");
  require(depth <= FallsSet::max_depth, "the PITFALLS are nested too deeply");
  std::vector<Pitfalls> members;
  for (const clf_pitfalls& member : std::span(set, count)) {
    members.push_back({member.left, member.right, member.stride, member.count, member.distance,
                       member.processes == 0 ? 1 : member.processes,
                       import_set(member.inner, member.inner_count, depth + 1)});
  }
  return members;
}

}  // namespace
}  // namespace clf

using clf::find_descriptor;
using clf::guarded;

int clf_close(int fd) {
  return guarded([&] { clf::remove_descriptor(fd); });
}

ssize_t clf_read(int fd, void* buffer, size_t size) {
  const iovec piece{buffer, size};
  return clf::read_pieces(fd, &piece, 1, std::nullopt);
}

ssize_t clf_write(int fd, const void* buffer, size_t size) {
  const iovec piece{const_cast<void*>(buffer), size};
  return clf::write_pieces(fd, &piece, 1, std::nullopt);
}

ssize_t clf_pread(int fd, void* buffer, size_t size, int64_t offset) {
  const iovec piece{buffer, size};
  return clf::read_pieces(fd, &piece, 1, offset);
}

ssize_t clf_pwrite(int fd, const void* buffer, size_t size, int64_t offset) {
  const iovec piece{const_cast<void*>(buffer), size};
  return clf::write_pieces(fd, &piece, 1, offset);
}

ssize_t clf_read_list(int fd, const iovec* memory, size_t memory_count, const clf_extent* file,
                      size_t file_count) {
  return guarded([&] {
    const clf::Memory target = clf::memory_of(memory, static_cast<int64_t>(memory_count));
    clf::require(
        target.layout.order() == clf::Order::ascending || !clf::overlap({memory, memory_count}),
        "two pieces of memory overlap");
    return find_descriptor(fd)->read_list(target, clf::ranges_of(file, file_count));
  });
}

ssize_t clf_write_list(int fd, const iovec* memory, size_t memory_count, const clf_extent* file,
                       size_t file_count) {
  return guarded([&] {
    return find_descriptor(fd)->write_list(
        clf::memory_of(memory, static_cast<int64_t>(memory_count)),
        clf::ranges_of(file, file_count));
  });
}

ssize_t clf_readv(int fd, const iovec* pieces, int count) {
  return clf::read_pieces(fd, pieces, count, std::nullopt);
}

ssize_t clf_writev(int fd, const iovec* pieces, int count) {
  return clf::write_pieces(fd, pieces, count, std::nullopt);
}

ssize_t clf_preadv(int fd, const iovec* pieces, int count, int64_t offset) {
  return clf::read_pieces(fd, pieces, count, offset);
}

ssize_t clf_pwritev(int fd, const iovec* pieces, int count, int64_t offset) {
  return clf::write_pieces(fd, pieces, count, offset);
}

int64_t clf_lseek(int fd, int64_t offset, int whence) {
  return guarded([&] { return find_descriptor(fd)->seek(offset, whence); });
}

int clf_fsync(int fd) {
  return guarded([&] { find_descriptor(fd)->file().sync(); });
}

int clf_set_view(int fd, int64_t displacement, int64_t period, const clf_pitfalls* set,
                 size_t set_count, int64_t process) {
  return guarded([&] {
    find_descriptor(fd)->set_view(
        displacement, clf::element(clf::import_set(set, set_count, 0), process), period);
  });
}

int clf_set_strided_view(int fd, int64_t offset, int64_t size, int64_t stride) {
  return guarded([&] {
    clf::require(size > 0, "the view's size is not positive");
    find_descriptor(fd)->set_view(offset, clf::FallsSet::segment(0, size), stride);
  });
}

int clf_fstat(int fd, clf_attributes* attributes) {
  return guarded([&] { clf::export_attributes(find_descriptor(fd)->file().stat(), attributes); });
}

int clf_ftruncate(int fd, int64_t size) {
  return guarded([&] {
    clf::require(size >= 0, "the size is negative");
    find_descriptor(fd)->file().resize(size);
  });
}
