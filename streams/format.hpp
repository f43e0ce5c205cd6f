// The stored form of a stream file, which docs/streams.md specifies. Nothing here does I/O.
//
// The decoders accept any bytes, throw Error for bad ones, and take time and memory in proportion
// to their input. They leave checksums to the check_ functions, so that a fuzzer gets past those.
#pragma once

#include <algorithm>
#include <cstdint>
#include <string_view>
#include <vector>

#include "streams/encoding.hpp"

namespace clf::streams {

inline constexpr std::string_view side_file_suffix = ".meta";
inline constexpr int64_t page_size = 4096;             // The bytes that one checksum covers.
inline constexpr int64_t max_size = int64_t{1} << 61;  // Of a file and of a stream.
inline constexpr int64_t max_vps = int64_t{1} << 48;
inline constexpr int64_t max_dimensions = 64;
inline constexpr int64_t max_superblock_size = 1 << 20;
inline constexpr int64_t preamble_size = 24;
inline constexpr int64_t trailer_size = 20;

// CRC-32C.
uint32_t checksum(ByteSpan bytes);

// One block of every VP, side by side in the data file.
struct Row {
  int64_t file_offset = 0;
  int64_t start = 0;  // In each stream.
  int64_t block = 0;  // The most that it can hold of each stream.
  int64_t width = 0;  // What it does hold. Only the last row of the CB segment can have less.
};

// The NB and CB segments. Lengths are per VP, and a segment that is empty has block 0.
struct Segments {
  int64_t length() const { return nb_length + cb_length; }
  int64_t end_in_file() const { return vps * length(); }
  // The row for a position in the streams, which may be the next one to be written.
  Row row_at(int64_t position) const;

  int64_t vps = 0;
  int64_t nb_block = 0;
  int64_t nb_length = 0;
  int64_t cb_block = 0;
  int64_t cb_length = 0;
};

// What the header says of the section that one rank wrote.
struct SectionSummary {
  int64_t vps = 0;
  int64_t size = 0;
  uint32_t checksum = 0;
};

struct Header {
  bool is_plain_array() const { return data_end == segments.vps * segments.nb_length; }
  int64_t data_file_size() const { return data_end + (is_plain_array() ? 0 : trailer_size); }

  std::vector<int64_t> extents;
  Segments segments;
  int64_t data_end = 0;       // Of all three segments, in the data file.
  int64_t unchecked_end = 0;  // Rows before it came from a plain array, and may have no checksums.
  std::vector<SectionSummary> sections;
};

// Bytes of the data file that one call wrote, with a checksum for each page.
struct Span {
  int64_t end() const { return offset + length; }

  int64_t offset = 0;
  int64_t length = 0;
  std::vector<uint32_t> checksums;  // Empty if the bytes came from a plain array.
};

Span span_of(int64_t offset, ByteSpan bytes);
// Throws Code::damaged unless `pages` is what lies `at` bytes into the span.
void check_pages(const Span& span, int64_t at, ByteSpan pages);

// Part of the IB segment: blocks of any VPs, one after another, and a directory that says whose.
struct Superblock {
  Span span;
  Bytes directory;
};

// An entry of a directory: one block of each of `count` consecutive VPs.
struct Run {
  int64_t first_vp = 0;
  int64_t count = 0;
  int64_t position = 0;  // In each of the streams.
  int64_t length = 0;    // Of each block.
};

inline constexpr size_t max_entry_size = 4 * max_varint_size;

// `previous` is all zeros for a directory's first entry. Returns the end of what it wrote.
inline std::byte* put_entry(std::byte* out, const Run& previous, const Run& run) {
  out = put_varint(out, zigzag(run.first_vp - previous.first_vp));
  out = put_varint(out, zigzag(run.position - previous.position));
  out = put_varint(out, run.length);
  return put_varint(out, run.count);
}

// Calls visit(run, its offset in the superblock) for each entry, and returns the size of all
// blocks.
template <typename Visit>
int64_t for_each_run(ByteSpan directory, int64_t vps, const Visit& visit) {
  const char* const fault = "a directory is not valid";
  Run run;
  int64_t at = 0;
  for (Decoder in(directory); in.left() > 0; at += run.count * run.length) {
    const int64_t room = max_superblock_size - at;
    run.first_vp = bounded(in.step_from(run.first_vp), 0, vps - 1, fault);
    run.position = bounded(in.step_from(run.position), 0, max_size, fault);
    run.length = bounded(in.varint(), 1, std::min(room, max_size - run.position), fault);
    run.count = bounded(in.varint(), 1, std::min(room, vps - run.first_vp), fault);
    require(run.count * run.length <= room, fault);
    visit(run, at);
  }
  return at;
}

// All that is needed to read one run of VPs.
struct Section {
  std::vector<Span> spans;  // Of the NB and CB segments.
  std::vector<Superblock> superblocks;
};

// The start of the side file while the file is being changed.
Bytes encode_open_mark();
Bytes encode_header(const Header& header);
Bytes encode_section(const Section& section);
// The end of a data file that is not a plain array. It ties the file to this encoded header.
Bytes encode_trailer(ByteSpan header);

int64_t header_size(int64_t dimensions, int64_t sections);
// The size of the header, from the first preamble_size bytes of the side file, or all it has.
int64_t decode_preamble(ByteSpan bytes);
Header decode_header(ByteSpan bytes);
Section decode_section(ByteSpan bytes, const Header& header);
bool is_trailer(ByteSpan bytes);

void check_header(ByteSpan bytes);
void check_section(ByteSpan bytes, const SectionSummary& summary);

}  // namespace clf::streams
