// Writes at the end of a file as the servers know it, under a lock that other mounts take too.
#pragma once

#include <cstdint>
#include <memory>
#include <optional>

#include "storage_service/client/file.hpp"

namespace clf {

// Safe for any number of threads. It has a File of its own, because every call through a File that
// holds a lock fails when the lock's server restarts.
class Appender {
 public:
  Appender(std::shared_ptr<Client> client, Ticket ticket)
      : file_(std::move(client), std::move(ticket), {}) {}

  // Returns the offset of the bytes. Like a plain write, it waits for a server that is restarted.
  int64_t append(ByteSpan bytes);

 private:
  bool try_unlock(File::Lock& lock);
  int64_t find_offset(ByteSpan bytes, std::optional<int64_t> interrupted_at);
  bool has_only_parts_of(ByteSpan bytes, int64_t offset);

  File file_;
};

}  // namespace clf
