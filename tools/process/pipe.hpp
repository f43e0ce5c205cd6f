// Owns both ends of a pipe, which are closed on exec.
#pragma once

#include <fcntl.h>

#include <array>
#include <cerrno>

#include "base/descriptor.hpp"
#include "base/error.hpp"

namespace clf {

struct Pipe {
  // `action` opens the message of an error.
  explicit Pipe(const std::string& action = "cannot make a pipe") {
    std::array<int, 2> ends{};
    if (::pipe2(ends.data(), O_CLOEXEC) != 0) throw system_error(action, errno);
    reader = Descriptor(ends[0]);
    writer = Descriptor(ends[1]);
  }

  Descriptor reader;
  Descriptor writer;
};

}  // namespace clf
