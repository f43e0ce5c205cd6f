#include "storage_service/protocol/messages.hpp"

namespace clf {

Bytes encode_failure(const Error& error) {
  return encode_all(error.code(), std::string(error.what()));
}

int64_t decoded_size(const std::vector<FallsSet>& subfiles) {
  int64_t size = 0;
  for (const FallsSet& subfile : subfiles) size += decoded_size(subfile);
  return size;
}

Bytes encode_ticket(const Ticket& ticket) {
  return encode_all(ticket);
}

Ticket decode_ticket(ByteSpan bytes) {
  ByteReader reader(bytes);
  return get_rest<Ticket>(reader);
}

}  // namespace clf
