// Opens a real file for the I/O servers to serve, directly or through their buffers.
#pragma once

#include <functional>
#include <optional>
#include <string>

#include "storage_service/client/client.hpp"

namespace clf {

struct RealOpenOptions {
  bool create = false;
  bool exclusive = false;
  bool writable = false;
  bool buffer = false;  // Applies to a file that this open creates.
  // If it is set, it creates files, and returns whether it could. It is for a file system's hints.
  std::function<bool(const std::string& path)> create_with;
};

// Without a ticket, the caller must open the file by other means, and finds it as it was.
struct RealOpening {
  std::optional<Ticket> ticket;
  // Why the servers cannot serve it. Empty if the file cannot be opened at all.
  std::string cause;
};

// `name` is as the program gave it. Throws only where other means would give a wrong result: if
// the drain queue has taken or freed the name, or if a drain that must come first has failed.
RealOpening open_real_file(Client& client, const std::string& name, const RealOpenOptions& options);

}  // namespace clf
