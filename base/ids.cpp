#include "base/ids.hpp"

#include <unistd.h>

#include <cerrno>

#include "base/error.hpp"
#include "base/whole_file.hpp"

namespace clf {

uint64_t random_id() {
  uint64_t id = 0;
  while (id == 0) {
    if (::getentropy(&id, sizeof id) != 0) throw system_error("cannot get random bytes", errno);
  }
  return id;
}

std::string boot_id() {
  return read_whole_file("/proc/sys/kernel/random/boot_id").substr(0, 36);
}

}  // namespace clf
