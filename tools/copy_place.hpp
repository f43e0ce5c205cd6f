// The two places that `clf cp` copies between, the local file system and clf, behind one interface.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <string>

#include "storage_service/client/client.hpp"

namespace clf {

class Source {
 public:
  virtual ~Source() = default;
  // The next bytes. Fewer than fit only at the end.
  virtual size_t read(std::span<std::byte> buffer) = 0;
};

// Collects bytes under a name of its own, and removes them unless they are committed.
class Target {
 public:
  virtual ~Target() = default;
  virtual void write(ByteSpan bytes) = 0;
  // Takes the final name in one step. A file that is replaced gives way only to synced bytes.
  virtual void commit() = 0;
};

class Place {
 public:
  virtual ~Place() = default;
  // Nothing if the path does not exist. For local files only `directory` and `mode` are set.
  virtual std::optional<Attributes> find(const std::string& path) = 0;
  virtual std::unique_ptr<Source> open(const std::string& path) = 0;
  // The new file gets the mode and striping of `model`.
  virtual std::unique_ptr<Target> create(const std::string& path, const Attributes& model,
                                         bool replacing) = 0;
};

std::unique_ptr<Place> local_place();
// Its paths have no prefix.
std::unique_ptr<Place> clf_place(std::shared_ptr<Client> client);

}  // namespace clf
