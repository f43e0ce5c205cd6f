#include "mpi_bench/content.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <cstring>

#include "base/error.hpp"
#include "mpi_bench/hash.hpp"

namespace clf::bench {
namespace {

// The filler is not zero, because a hole in a file reads as zeros.
constexpr std::byte no_data{0xa5};
constexpr size_t chunk_size = 4096;

// The position of the first byte that differs from `expected`, or the size of `bytes`.
size_t first_difference(std::span<const std::byte> bytes, const std::byte* expected) {
  if (std::memcmp(bytes.data(), expected, bytes.size()) == 0) return bytes.size();
  return std::mismatch(bytes.begin(), bytes.end(), expected).first - bytes.begin();
}

void check_blank(std::span<const std::byte> buffer) {
  if (buffer.empty()) return;
  // Every byte is blank if the first is and each equals the one before it.
  const size_t at =
      buffer[0] == no_data ? 1 + first_difference(buffer.subspan(1), buffer.data()) : 0;
  if (at == buffer.size()) return;
  throw Error(Code::io,
              fmt::format("byte {} of the buffer is outside the memory type, but changed", at));
}

}  // namespace

void blank(std::span<std::byte> buffer) {
  std::ranges::fill(buffer, no_data);
}

Content::Content(uint64_t seed) : first_word_(hash(seed)) {}

void Content::fill(int64_t file_offset, std::span<std::byte> bytes) const {
  auto offset = static_cast<uint64_t>(file_offset);
  for (size_t done = 0; done < bytes.size();) {
    const uint64_t word = hash(first_word_ + offset / 8);
    const size_t skip = offset % 8;
    const size_t size = std::min(8 - skip, bytes.size() - done);
    const auto* source = reinterpret_cast<const std::byte*>(&word);
    if (size == 8) {
      std::memcpy(&bytes[done], source, 8);
    } else {
      std::memcpy(&bytes[done], source + skip, size);
    }
    done += size;
    offset += size;
  }
}

void Content::check(int64_t file_offset, std::span<const std::byte> bytes) const {
  std::array<std::byte, chunk_size> expected;
  while (!bytes.empty()) {
    const auto chunk = bytes.first(std::min(bytes.size(), chunk_size));
    fill(file_offset, std::span(expected).first(chunk.size()));
    if (const size_t at = first_difference(chunk, expected.data()); at < chunk.size()) {
      throw Error(Code::io, fmt::format("wrong data for file offset {}: {:#04x} instead of {:#04x}",
                                        file_offset + at, std::to_integer<int>(chunk[at]),
                                        std::to_integer<int>(expected[at])));
    }
    file_offset += std::ssize(chunk);
    bytes = bytes.subspan(chunk.size());
  }
}

void Content::check(int64_t file_offset, std::span<const std::byte> bytes,
                    Workload::Holes holes) const {
  if (holes.period == 0) return check(file_offset, bytes);
  while (!bytes.empty()) {
    const int64_t phase = file_offset % holes.period;
    const bool in_hole = phase >= holes.data;
    const auto part =
        bytes.first(std::min((in_hole ? holes.period : holes.data) - phase, std::ssize(bytes)));
    if (!in_hole) check(file_offset, part);
    file_offset += std::ssize(part);
    bytes = bytes.subspan(part.size());
  }
}

void Content::fill_buffer(const Workload& workload, std::span<std::byte> buffer) const {
  blank(buffer);
  workload.for_each_piece([&](const Piece& piece) {
    fill(piece.file_offset, buffer.subspan(piece.buffer_offset, piece.size));
  });
}

void Content::check_buffer(const Workload& workload, std::span<std::byte> buffer) const {
  workload.for_each_piece([&](const Piece& piece) {
    const auto bytes = buffer.subspan(piece.buffer_offset, piece.size);
    check(piece.file_offset, bytes);
    blank(bytes);
  });
  check_blank(buffer);
}

}  // namespace clf::bench
