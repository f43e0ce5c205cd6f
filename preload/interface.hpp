// What libclf_mpi.so and the front that it loads know of each other. Both come from one build.
//
// The preload includes no mpi.h, and one binary serves every MPI. That works because each argument
// of its calls is an integer or a pointer, and so takes one register under every MPI's types.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

#include "base/mpi_library.hpp"
#include "preload/calls.hpp"

namespace clf::preload {

// An argument. The upper half of an int's is undefined.
using Word = intptr_t;
static_assert(sizeof(Word) == sizeof(int64_t), "a file offset must fit one register");

// No call has more arguments. One with fewer ignores the rest.
using Function = int(Word, Word, Word, Word, Word, Word);

// NOLINTBEGIN(readability-identifier-naming): the standard's names.
#define CLF_ID(name) name,
#define CLF_BOTH_IDS(name, ...) name, name##_c,
enum class CallId : uint8_t { CLF_ALL_CALLS(CLF_ID, CLF_BOTH_IDS) count };
#undef CLF_ID
#undef CLF_BOTH_IDS
// NOLINTEND(readability-identifier-naming)
inline constexpr auto call_count = static_cast<size_t>(CallId::count);

// One call of the program.
struct Call {
  std::array<Word, 6> arguments;
  Function* next;  // The definition that the preload hides. Null only for CLF_STATUSES_CALLS.

  int pass_on() const {
    return next(arguments[0], arguments[1], arguments[2], arguments[3], arguments[4], arguments[5]);
  }
};

// The MPI of this process.
struct LoadedMpi {
  void* handle = nullptr;  // For dlsym. Null if no library looks like an MPI.
  const char* path = "";
  MpiLibrary library;
  const char* fault = nullptr;  // Why the front for its interface did not load, if it did not.
};

struct Front {
  using Entry = int(const Call&);

  Entry*& entry(CallId id) { return entries[static_cast<size_t>(id)]; }
  Entry* entry(CallId id) const { return entries[static_cast<size_t>(id)]; }

  std::array<Entry*, call_count> entries{};          // A call without one goes to the MPI.
  bool (*is_on_clf)(CallId, const Call&) = nullptr;  // Whether the call is on an open clf file.
  void (*at_exit)(int status) = nullptr;             // Runs after the program's exit handlers.
};

// The one function that a front exports. It makes no MPI call. `mpi` lasts as long as the process.
using StartFront = void(const LoadedMpi& mpi, Front& front);
inline constexpr const char* start_front_name = "clf_start_front";

}  // namespace clf::preload

extern "C" [[gnu::visibility("default")]] clf::preload::StartFront clf_start_front;
