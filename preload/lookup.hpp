// Asks the dynamic loader what lies behind this library: the MPI, and perhaps a profiler.
#pragma once

namespace clf::preload {

// The definition of `name` that a caller would reach without this library. It may be in a library
// that an interpreter has loaded for one module alone. Null if there is none.
void* find_hidden(const char* name);

// The path of the library that holds `address`.
const char* library_path_of(const void* address);

// The address of `name` if the library that holds `address` defines it itself, or else null.
void* find_beside(const void* address, const char* name);

// Whether the library that holds `address` calls `name` and leaves it to the loader to find.
bool imports(const void* address, const char* name);

}  // namespace clf::preload
