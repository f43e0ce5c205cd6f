#include "storage_service/protocol/messages.hpp"

namespace clf {

Bytes encode_failure(const Error& error) {
  ByteWriter writer;
  writer.put_unsigned(static_cast<uint64_t>(error.code()));
  writer.put_string(error.what());
  return writer.take();
}

int64_t decoded_size(const std::vector<FallsSet>& subfiles) {
  int64_t size = 0;
  for (const FallsSet& subfile : subfiles) size += decoded_size(subfile);
  return size;
}

Bytes encode_ticket(const Ticket& ticket) {
  ByteWriter writer;
  put(writer, ticket);
  return writer.take();
}

Ticket decode_ticket(ByteSpan bytes) {
  ByteReader reader(bytes);
  return get_rest<Ticket>(reader);
}

}  // namespace clf
