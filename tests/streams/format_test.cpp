// The side file's parser, on its own.
#include "streams/format.hpp"

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <random>

#include "tests/harness/scratch.hpp"

namespace clf::streams {
namespace {

Bytes fixture() {
  const std::string text = harness::read_file(FIXTURES "format1.streams.meta");
  const ByteSpan bytes = std::as_bytes(std::span(text));
  return {bytes.begin(), bytes.end()};
}

// Decodes a side file, without its checksums, and encodes it again.
Bytes recode(ByteSpan bytes) {
  Decoder in(bytes);
  const Header header = decode_header(in.take(decode_preamble(bytes)));
  Encoder out;
  out.append(encode_header(header));
  for (const SectionSummary& summary : header.sections) {
    const Section section = decode_section(in.take(summary.size), header);
    for (const Span& span : section.spans) EXPECT_LE(span.end(), header.segments.end_in_file());
    for (const Superblock& each : section.superblocks) EXPECT_LE(each.span.end(), header.data_end);
    out.append(encode_section(section));
  }
  return out.bytes();
}

TEST(StreamFormat, TheChecksumIsCrc32c) {
  EXPECT_EQ(checksum(std::as_bytes(std::span("123456789", 9))), 0xe3069283);
}

TEST(StreamFormat, TheFixtureHasAllThreeSegmentsAndIsWhatThisVersionWrites) {
  const Bytes bytes = fixture();
  const Header header = decode_header(ByteSpan(bytes).first(decode_preamble(bytes)));
  EXPECT_EQ(header.segments.nb_length, 8);
  EXPECT_EQ(header.segments.cb_length, 3);
  EXPECT_GT(header.data_end, header.segments.end_in_file());
  EXPECT_EQ(recode(bytes), bytes);
}

TEST(StreamFormat, AnotherVersionIsRefusedByName) {
  Bytes bytes = fixture();
  bytes[8] = std::byte{7};
  EXPECT_THAT([&] { recode(bytes); },
              testing::ThrowsMessage<Error>(testing::HasSubstr("format version 7")));
}

TEST(StreamFormat, EveryPrefixIsRefused) {
  const Bytes bytes = fixture();
  for (size_t size = 0; size < bytes.size(); ++size) {
    EXPECT_THROW(recode(ByteSpan(bytes).first(size)), Error) << size;
  }
}

TEST(StreamFormat, MutationsAreRefusedOrDecodeToNoMoreThanTheirSize) {
  const Bytes whole = fixture();
  std::mt19937_64 random(1);
  int refused = 0;
  for (int round = 0; round < 20000; ++round) {
    Bytes bytes = whole;
    for (uint64_t left = 1 + random() % 3; left > 0; --left) {
      bytes[random() % bytes.size()] = static_cast<std::byte>(random() % 2 == 0 ? 0xff : random());
    }
    try {
      EXPECT_LE(recode(bytes).size(), bytes.size());
    } catch (const Error&) {
      ++refused;
    }
  }
  EXPECT_GT(refused, 10000);
}

}  // namespace
}  // namespace clf::streams
