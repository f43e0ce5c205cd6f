// The one exception type of clf, and the table of its codes.
#pragma once

#include <cerrno>
#include <cstdint>
#include <stdexcept>
#include <string>
#include <string_view>

namespace clf {

// The numbers cross the wire: add at the end, and never renumber.
enum class Code : uint8_t {
  invalid_argument = 1,
  overflow = 2,      // An offset or size that does not fit.
  illegal_view = 3,  // Negative, decreasing or overlapping displacements.
  malformed = 4,     // Bytes that break the protocol or a stored format.
  unsupported = 5,   // An unknown version, or something this build or host cannot do.
  limit = 6,         // A stated limit was passed.
  unreachable = 7,   // No service, or the connection broke.
  timed_out = 8,
  access_denied = 9,  // A wrong key, or a refusal by the operating system.
  not_found = 10,
  exists = 11,
  not_a_directory = 12,
  is_a_directory = 13,
  not_empty = 14,
  bad_name = 15,
  bad_mode = 16,  // A write to a file that was opened for reading, or the reverse.
  stale = 17,     // The file was deleted while it was open.
  no_space = 18,
  quota = 19,
  no_memory = 20,
  busy = 21,
  io = 22,
  link_loop = 23,    // Too many symbolic links in a row.
  in_progress = 24,  // The server is making way for the request. Send it again.
};

// The message names the cause and is fit to show to a user.
class Error : public std::runtime_error {
 public:
  Error(Code code, const std::string& message) : std::runtime_error(message), code_(code) {}
  Code code() const { return code_; }

  // The same error with "context: " before its message.
  Error within(std::string_view context) const;

 private:
  Code code_;
};

// "action: the system's text", with the code that is nearest to `errno_value`.
Error system_error(std::string_view action, int errno_value);

// The exception being handled, as an Error. Call it only inside a catch block.
Error current_error();

int to_errno(Code code);

inline bool lacks_space(Code code) {
  return code == Code::no_space || code == Code::quota;
}

int* errno_address();

}  // namespace clf

// The C library lets the compiler keep the address of errno throughout a function. A fiber that has
// moved to another thread meanwhile (see base/task.hpp) would then read that of the first.
#undef errno
#define errno (*::clf::errno_address())  // NOLINT(readability-identifier-naming)
