// The part of the site's file system that an I/O server may touch for its clients.
#pragma once

#include <string>

#include "base/descriptor.hpp"
#include "storage_service/backing/options.hpp"

namespace clf {

// A served path. Whoever opens it must follow no link.
struct ServedName {
  Descriptor directory;  // An O_PATH one.
  std::string name;
};

// Safe for any number of threads.
class ServedPaths {
 public:
  explicit ServedPaths(BackingOptions options) : options_(std::move(options)) {}

  bool any() const { return !options_.served.empty() || options_.serves_all(); }
  // Throws Code::access_denied unless the path lies below a served directory, with no link and no
  // ".." on the way from there.
  ServedName find(const std::string& path) const;

 private:
  BackingOptions options_;
};

}  // namespace clf
