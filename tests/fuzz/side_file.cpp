// Decodes the side file of a stream file as an open does, but goes on where a checksum fails.
#include "streams/format.hpp"
#include "tests/fuzz/target.hpp"
#include "tests/harness/scratch.hpp"

namespace clf::fuzz {
namespace {

using namespace clf::streams;

void check_rows(const Segments& segments) {
  for (const int64_t position :
       {int64_t{0}, segments.nb_length - 1, segments.nb_length, segments.length() - 1}) {
    if (position < 0 || position >= segments.length()) continue;
    const Row row = segments.row_at(position);
    expect(row.start <= position && position < row.start + row.width, "a row has its position");
    expect(row.file_offset + segments.vps * row.width <= segments.end_in_file(),
           "a row lies in its segment");
  }
}

void check_span(const Span& span, int64_t begin, int64_t end) {
  expect(begin <= span.offset && span.offset < span.end() && span.end() <= end,
         "a span lies in its segment");
  expect(std::ssize(span.checksums) == (span.length - 1) / page_size + 1,
         "each page has a checksum");
}

void check_contents(const Section& section, const Header& header) {
  const Segments& segments = header.segments;
  for (const Span& span : section.spans) check_span(span, 0, segments.end_in_file());
  for (const Superblock& superblock : section.superblocks) {
    check_span(superblock.span, segments.end_in_file(), header.data_end);
    for_each_run(superblock.directory, segments.vps, [&](const Run& run, int64_t at) {
      expect(run.first_vp + run.count <= segments.vps, "a block belongs to a VP");
      expect(at + run.count * run.length <= superblock.span.length,
             "a block lies in its superblock");
    });
  }
}

// Returns the file as this version would write it, with the right checksums.
Bytes rewrite(ByteSpan file, bool checksums_must_hold) {
  Decoder in(file);
  const ByteSpan start = in.take(decode_preamble(file));
  if (checksums_must_hold) check_header(start);
  Header header = decode_header(start);
  check_rows(header.segments);
  Encoder sections;
  for (SectionSummary& summary : header.sections) {
    const ByteSpan stored = in.take(summary.size);
    if (checksums_must_hold) check_section(stored, summary);
    const Section section = decode_section(stored, header);
    check_contents(section, header);
    const Bytes bytes = encode_section(section);
    summary = {summary.vps, std::ssize(bytes), checksum(bytes)};
    sections.append(bytes);
  }
  Encoder out;
  out.append(encode_header(header));
  out.append(sections.bytes());
  return out.bytes();
}

void run(ByteSpan input) {
  Bytes mended;
  try {
    mended = rewrite(input, false);
  } catch (const streams::Error&) {
    return;
  }
  expect(rewrite(mended, true) == mended, "a side file survives its encoding");
}

std::vector<Bytes> seeds() {
  return {bytes_of(harness::read_file(SIDE_FILE)), encode_open_mark()};
}

}  // namespace

const Target side_file_target{"side_file", run, seeds};

}  // namespace clf::fuzz
