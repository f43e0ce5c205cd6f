// Tells whether a program that is about to be run will have the wrappers too.
#pragma once

#include "preload/paths/interface.hpp"

namespace clf::paths {

// True if the program exists, and either `variables` lack the library or name another service, or
// the program is static, set-user-ID or written in Go. With `in_path`, it is looked for in PATH.
// Safe after vfork, and keeps errno.
bool escapes_wrappers(const Name& program, bool in_path, char* const* variables);

}  // namespace clf::paths
