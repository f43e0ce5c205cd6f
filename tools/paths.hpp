// Paths and modes as the file commands get them from the user.
#pragma once

#include <sys/stat.h>

#include <cstdint>
#include <string>

namespace clf {

inline bool has_prefix(const std::string& operand) {
  return operand.starts_with("clf:");
}

// The path without "clf:", which alone is the root.
inline std::string without_prefix(const std::string& operand) {
  if (!has_prefix(operand)) return operand;
  return operand == "clf:" ? "/" : operand.substr(operand.find(':') + 1);
}

// The last name in a path, whatever slashes follow it. Empty for the root.
inline std::string base_name(std::string path) {
  path.erase(path.find_last_not_of('/') + 1);
  return path.substr(path.rfind('/') + 1);
}

// The permission bits of `mode` that the umask leaves. No other thread may be creating a file.
inline uint32_t masked_mode(uint32_t mode) {
  const mode_t mask = ::umask(0);
  ::umask(mask);
  return mode & 0777 & ~mask;
}

}  // namespace clf
