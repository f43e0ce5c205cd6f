// Removes a temporary file even after `kill -9` of the process that has made it.
#pragma once

#include <sys/types.h>

#include <string>

#include "base/descriptor.hpp"

namespace clf {

// A shell that waits for the end of this process. It is safe to make in any thread.
class FileJanitor {
 public:
  // Throws if the shell cannot be started.
  explicit FileJanitor(const std::string& path);
  // Dismisses it, and leaves the file alone.
  ~FileJanitor();

 private:
  Descriptor to_shell_;
  pid_t shell_ = 0;
};

}  // namespace clf
