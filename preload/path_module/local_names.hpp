// What a name means on the real file system. The wrappers let the module's own calls pass.
#pragma once

#include <sys/stat.h>

#include <optional>
#include <string>

#include "preload/paths/interface.hpp"

namespace clf::paths {

// Each is empty after a failure, and errno then tells the cause.

// Follows no link in the last place.
std::optional<struct statx> examine(const std::string& path);
// Absolute, and free of links up to its last name, which need not exist.
std::optional<std::string> real_path_of(const Name& name);
// The same for the directory that the name leads to.
std::optional<std::string> real_directory_of(const Name& name);
// Absolute, with "." and ".." resolved by the text alone, as clf does.
std::optional<std::string> absolute_path_of(const Name& name);

// The verdict on a call that the module has made for the program.
Verdict verdict_on(int result);

void copy_path(const std::string& path, std::array<char, PATH_MAX>& target);

}  // namespace clf::paths
