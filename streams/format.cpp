#include "streams/format.hpp"

#include <isa-l/crc.h>

#include "streams/huge_pages.hpp"

namespace clf::streams {
namespace {

constexpr std::string_view side_magic = "clfstrm\n";
constexpr std::string_view trailer_magic = "clf stream data\n";
constexpr uint32_t version = 1;
constexpr uint32_t state_open = 1;
constexpr uint32_t state_closed = 2;
constexpr int64_t summary_size = 20;
constexpr int64_t max_sections = 1 << 24;

ByteSpan bytes_of(std::string_view text) {
  return std::as_bytes(std::span(text));
}

ByteSpan page_at(ByteSpan bytes, size_t at) {
  return bytes.subspan(at, std::min<size_t>(page_size, bytes.size() - at));
}

Encoder preamble(uint32_t state, int64_t size) {
  Encoder out;
  out.append(bytes_of(side_magic));
  out.word(version, 4);
  out.word(state, 4);
  out.word(size, 8);
  return out;
}

void encode_span(Encoder& out, const Span& span) {
  out.varint(span.offset);
  out.varint(span.length);
  for (const uint32_t sum : span.checksums) out.word(sum, 4);
}

Span decode_span(Decoder& in, int64_t begin, int64_t end) {
  Span span;
  span.offset = bounded(in.varint(), begin, end, "a span lies outside its segment");
  span.length = bounded(in.varint(), 1, end - span.offset, "a span lies outside its segment");
  Decoder sums(in.take((span.length + page_size - 1) / page_size * 4));
  span.checksums.resize(sums.left() / 4);
  for (uint32_t& sum : span.checksums) sum = static_cast<uint32_t>(sums.word(4));
  return span;
}

void decode_extents(Decoder& in, Header& header) {
  int64_t& vps = header.segments.vps = 1;
  header.extents.resize(bounded(in.word(4), 1, max_dimensions, "the shape is not valid"));
  for (int64_t& extent : header.extents) {
    extent = bounded(in.word(8), 1, max_vps / vps, "the shape is not valid");
    vps *= extent;
  }
}

void decode_segments(Decoder& in, Header& header) {
  const char* const fault = "the segments are not valid";
  Segments& segments = header.segments;
  const int64_t most = max_size / segments.vps;
  segments.nb_block = bounded(in.word(8), 0, most, fault);
  segments.nb_length = bounded(in.word(8), 0, most, fault);
  segments.cb_block = bounded(in.word(8), 0, most, fault);
  segments.cb_length = bounded(in.word(8), 0, most - segments.nb_length, fault);
  require((segments.nb_block == 0) == (segments.nb_length == 0), fault);
  require((segments.cb_block == 0) == (segments.cb_length == 0), fault);
  require(segments.nb_block == 0 || segments.nb_length % segments.nb_block == 0, fault);
  header.data_end = bounded(in.word(8), segments.end_in_file(), max_size, fault);
  header.unchecked_end = bounded(in.word(8), 0, segments.vps * segments.nb_length, fault);
}

void decode_summaries(Decoder& in, Header& header) {
  const char* const fault = "the sections are not valid";
  const int64_t count = bounded(in.word(4), 1, max_sections, fault);
  Decoder table(in.take(count * summary_size));
  header.sections.resize(count);
  int64_t vps_left = header.segments.vps;
  int64_t room = max_size;
  for (SectionSummary& summary : header.sections) {
    vps_left -= summary.vps = bounded(table.word(8), 0, vps_left, fault);
    room -= summary.size = bounded(table.word(8), 0, room, fault);
    summary.checksum = static_cast<uint32_t>(table.word(4));
  }
  require(vps_left == 0, fault);
}

}  // namespace

uint32_t checksum(ByteSpan bytes) {
  uint32_t sum = ~uint32_t{0};
  while (!bytes.empty()) {
    const size_t size = std::min<size_t>(bytes.size(), 1 << 30);
    // ISA-L only reads the buffer, though its prototype lacks the const.
    auto* data = reinterpret_cast<unsigned char*>(const_cast<std::byte*>(bytes.data()));
    sum = crc32_iscsi(data, static_cast<int>(size), sum);
    bytes = bytes.subspan(size);
  }
  return ~sum;
}

Row Segments::row_at(int64_t position) const {
  const bool in_nb = position < nb_length || cb_block == 0;
  const int64_t block = in_nb ? nb_block : cb_block;
  const int64_t start = position - (position - (in_nb ? 0 : nb_length)) % block;
  return {vps * start, start, block, std::min(block, length() - start)};
}

Span span_of(int64_t offset, ByteSpan bytes) {
  Span span{offset, std::ssize(bytes)};
  span.checksums.reserve(bytes.size() / page_size + 1);
  for (size_t at = 0; at < bytes.size(); at += page_size) {
    // The checksum reads a page in three places at once, which defeats the hardware prefetcher.
    for (size_t ahead = at + page_size; ahead < std::min<size_t>(at + 2 * page_size, bytes.size());
         ahead += cache_line) {
      __builtin_prefetch(&bytes[ahead]);
    }
    span.checksums.push_back(checksum(page_at(bytes, at)));
  }
  return span;
}

void check_pages(const Span& span, int64_t at, ByteSpan pages) {
  if (span.checksums.empty()) return;
  for (size_t done = 0; done < pages.size(); done += page_size) {
    const ByteSpan page = page_at(pages, done);
    if (checksum(page) == span.checksums[(at + done) / page_size]) continue;
    fail(Code::damaged,
         "the {} bytes at offset {} fail their checksum: the file is damaged, or was rewritten "
         "without its side file",
         page.size(), span.offset + at + done);
  }
}

int64_t header_size(int64_t dimensions, int64_t sections) {
  return preamble_size + 4 + 8 * dimensions + 6 * 8 + 4 + summary_size * sections + 4;
}

Bytes encode_open_mark() {
  return std::move(preamble(state_open, 0).bytes());
}

Bytes encode_header(const Header& header) {
  Encoder out =
      preamble(state_closed, header_size(std::ssize(header.extents), std::ssize(header.sections)));
  out.word(header.extents.size(), 4);
  for (const int64_t extent : header.extents) out.word(extent, 8);
  const Segments& segments = header.segments;
  for (const int64_t field : {segments.nb_block, segments.nb_length, segments.cb_block,
                              segments.cb_length, header.data_end, header.unchecked_end}) {
    out.word(field, 8);
  }
  out.word(header.sections.size(), 4);
  for (const SectionSummary& summary : header.sections) {
    out.word(summary.vps, 8);
    out.word(summary.size, 8);
    out.word(summary.checksum, 4);
  }
  out.word(checksum(out.bytes()), 4);
  return std::move(out.bytes());
}

Bytes encode_section(const Section& section) {
  size_t room = 2 * max_varint_size;
  for (const Superblock& each : section.superblocks) {
    room += 3 * max_varint_size + 4 * each.span.checksums.size() + each.directory.size();
  }
  Encoder out;
  out.varint(section.spans.size());
  for (const Span& span : section.spans) encode_span(out, span);
  out.bytes().reserve(out.bytes().size() + room);
  out.varint(section.superblocks.size());
  for (const Superblock& superblock : section.superblocks) {
    encode_span(out, superblock.span);
    out.varint(superblock.directory.size());
    out.append(superblock.directory);
  }
  return std::move(out.bytes());
}

Bytes encode_trailer(ByteSpan header) {
  Encoder out;
  out.append(bytes_of(trailer_magic));
  out.append(header.last(4));
  return std::move(out.bytes());
}

int64_t decode_preamble(ByteSpan bytes) {
  if (bytes.empty()) fail(Code::not_closed, "the side file is empty: the file was never closed");
  Decoder in(bytes);
  require(std::ranges::equal(in.take(side_magic.size()), bytes_of(side_magic)),
          "it does not start as one");
  if (const uint64_t found = in.word(4); found != version) {
    fail(Code::unknown_version, "the side file has format version {}; this library reads {}", found,
         version);
  }
  const uint64_t state = in.word(4);
  if (state == state_open) {
    fail(Code::not_closed, "the file was never closed: its writer failed, or is still at work");
  }
  require(state == state_closed, "its state is not valid");
  return bounded(in.word(8), header_size(1, 1), header_size(max_dimensions, max_sections),
                 "the size of its header is not valid");
}

Header decode_header(ByteSpan bytes) {
  require(decode_preamble(bytes) == std::ssize(bytes), "it ends too early");
  Decoder in(bytes.subspan(preamble_size));
  Header header;
  decode_extents(in, header);
  decode_segments(in, header);
  decode_summaries(in, header);
  require(in.left() == 4, "the size of its header is not valid");
  return header;
}

Section decode_section(ByteSpan bytes, const Header& header) {
  const Segments& segments = header.segments;
  Decoder in(bytes);
  Section section;
  for (uint64_t left = in.varint(); left > 0; --left) {
    const int64_t after = section.spans.empty() ? 0 : section.spans.back().end();
    section.spans.push_back(decode_span(in, after, segments.end_in_file()));
  }
  int64_t after = segments.end_in_file();
  for (uint64_t left = in.varint(); left > 0; --left) {
    Span span = decode_span(in, after, header.data_end);
    const ByteSpan directory = in.take(in.varint());
    require(for_each_run(directory, segments.vps, [](const Run&, int64_t) {}) == span.length,
            "a directory does not fit its superblock");
    after = span.end();
    section.superblocks.push_back({std::move(span), {directory.begin(), directory.end()}});
  }
  require(in.left() == 0, "a section is too long");
  return section;
}

bool is_trailer(ByteSpan bytes) {
  return bytes.size() == trailer_size &&
         std::ranges::equal(bytes.first(trailer_magic.size()), bytes_of(trailer_magic));
}

void check_header(ByteSpan bytes) {
  require(decode_preamble(bytes) == std::ssize(bytes), "it ends too early");
  require(checksum(bytes.first(bytes.size() - 4)) == Decoder(bytes.last(4)).word(4),
          "its header fails its checksum");
}

void check_section(ByteSpan bytes, const SectionSummary& summary) {
  require(checksum(bytes) == summary.checksum, "a section fails its checksum");
}

}  // namespace clf::streams
