#include "rdma_transport/verbs/connection_params.hpp"

#include <cstring>
#include <limits>

namespace clf {
namespace {

template <typename Number>
Number get_number(ByteReader& reader, uint64_t least) {
  const uint64_t value = reader.get_unsigned();
  if (value < least || value > static_cast<uint64_t>(std::numeric_limits<Number>::max()))
    throw Error(Code::malformed, "a number in the terms of an RDMA connection is out of range");
  return static_cast<Number>(value);
}

}  // namespace

Bytes VerbsClientParams::encode() const {
  ByteWriter writer;
  writer.put_unsigned(reads);
  writer.put_unsigned(inline_size);
  return writer.take();
}

VerbsClientParams VerbsClientParams::decode(ByteSpan bytes) {
  ByteReader reader(bytes);
  const VerbsClientParams params{get_number<uint64_t>(reader, 1), reader.get_unsigned()};
  reader.expect_end();
  return params;
}

Bytes VerbsDaemonParams::encode() const {
  ByteWriter writer;
  writer.put_string(connect_info.host);
  writer.put_unsigned(connect_info.port);
  writer.put_unsigned(connect_info.reads);
  writer.put_bytes(std::as_bytes(std::span(connect_info.secret)));
  area.encode(writer);
  writer.put_unsigned(max_message);
  return writer.take();
}

VerbsDaemonParams VerbsDaemonParams::decode(ByteSpan bytes) {
  ByteReader reader(bytes);
  VerbsDaemonParams params{
      {reader.get_string(), get_number<uint16_t>(reader, 1), get_number<uint8_t>(reader, 1)}};
  const ByteSpan secret = reader.get_bytes();
  if (secret.size() != params.connect_info.secret.size())
    throw Error(Code::malformed, "the secret of an RDMA connection has the wrong size");
  std::memcpy(params.connect_info.secret.data(), secret.data(), secret.size());
  params.area = RemoteArea::decode(reader);
  params.max_message = get_number<int64_t>(reader, 1);
  reader.expect_end();
  return params;
}

Bytes encode_remote_key(uint32_t key) {
  ByteWriter writer;
  writer.put_unsigned(key);
  return writer.take();
}

uint32_t decode_remote_key(ByteSpan bytes) {
  ByteReader reader(bytes);
  const auto key = get_number<uint32_t>(reader, 0);
  reader.expect_end();
  return key;
}

Bytes encode_counts(const ClientCounts& counts) {
  if (counts.values == ClientCounts().values) return {};
  ByteWriter writer;
  for (const int64_t value : counts.values) writer.put_unsigned(value);
  return writer.take();
}

void add_counts(ByteSpan trailer, TrafficCounters& traffic) {
  if (trailer.empty()) return;
  ByteReader reader(trailer);
  for (std::atomic<int64_t>& total : traffic.clients) total += get_number<int64_t>(reader, 0);
  reader.expect_end();
}

}  // namespace clf
