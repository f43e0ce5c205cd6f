// Asks the dynamic loader what lies behind this library: the MPI, and perhaps a profiler.
#pragma once

namespace clf::preload {

// The definition of `name` that `caller` would reach without this library. It may be in a library
// that an interpreter has loaded for one module alone. If the caller is null or has no definition
// within reach, one in an MPI is preferred. Null if there is none.
void* find_hidden(const char* name, const void* caller = nullptr);

// Whether the process has had its MPI from the start, and so all callers mean that one.
bool mpi_is_the_programs();
// Puts the MPI library into the global scope, and returns its handle and its path. Null if the
// process has none.
void* make_mpi_global(const char*& path);
// The MPI library's own definition of `name`, past every profiler. Null if it has none.
void* find_in_mpi(const char* name);
// Whether the library that holds `address` is that MPI, or depends on it.
bool has_mpi(const void* address);

// The path of the library that holds `address`.
const char* library_path_of(const void* address);
// The address of `name` if the library that holds `address` defines it itself, or else null.
void* find_beside(const void* address, const char* name);
// Whether the library that holds `address` calls `name` and leaves it to the loader to find.
bool imports(const void* address, const char* name);

}  // namespace clf::preload
