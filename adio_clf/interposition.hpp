// Defines an MPI function in front of the MPI library's own.
#pragma once

#include <dlfcn.h>

namespace clf {

// The definition of an MPI function that this library's own hides.
template <typename Function>
Function* next_definition(Function&, const char* name) {
  return reinterpret_cast<Function*>(dlsym(RTLD_NEXT, name));
}

}  // namespace clf

// Defines MPI_name and PMPI_name as around(..., next), where next() calls the hidden definition.
// Each name passes on to the same name, so a profiler behind this library still sees the call.
// NOLINTBEGIN(bugprone-macro-parentheses)
#define CLF_DEFINE(name, parameters, arguments, around, ...)                 \
  [[gnu::visibility("default")]] int name parameters {                       \
    static auto* const next = clf::next_definition(name, #name);             \
    return around(__VA_ARGS__ __VA_OPT__(, )[&] { return next arguments; }); \
  }
#define CLF_BOTH_NAMES(name, ...) \
  CLF_DEFINE(MPI_##name, __VA_ARGS__) CLF_DEFINE(PMPI_##name, __VA_ARGS__)
// NOLINTEND(bugprone-macro-parentheses)
