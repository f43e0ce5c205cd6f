// Under --all each path call costs a request, so the wrappers leave the system's own files out.
// It needs the C library alone.
#pragma once

#include <array>
#include <string_view>

namespace clf {

// The directory of the system's that `path` starts with, such as "/usr/". Empty if there is none.
constexpr std::string_view system_directory_of(std::string_view path) {
  constexpr auto directories = std::to_array<std::string_view>(
      {"/bin/", "/dev/", "/etc/", "/lib/", "/lib64/", "/proc/", "/sbin/", "/sys/", "/usr/"});
  for (const std::string_view directory : directories) {
    if (path.starts_with(directory)) return directory;
  }
  return {};
}

}  // namespace clf
