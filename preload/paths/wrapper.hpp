// Defines a function in front of the C library's own, and the steps that many of them share.
#pragma once

#include <dlfcn.h>
#include <fcntl.h>

#include <atomic>
#include <cerrno>
#include <type_traits>

#include "preload/paths/screening.hpp"

namespace clf::paths {

static_assert(sizeof(long) == 8, "the calls that end in 64 are taken to be like the plain ones");

// What a call with that result returns when it fails.
template <typename Result>
Result fail(int cause) {
  errno = cause;
  if constexpr (std::is_pointer_v<Result>) {
    return nullptr;
  } else {
    return -1;
  }
}

// The definition of `name` behind this library, or null. `version` is glibc's on x86-64, for a call
// that has several or only a hidden one.
void* find_next(const char* name, const char* version);

// The definition that a wrapper hides.
template <typename Function>
struct Next {
  const char* name;
  const char* version = nullptr;
  std::atomic<Function*> function = nullptr;

  Function* find() {
    if (function == nullptr) function = reinterpret_cast<Function*>(find_next(name, version));
    return function;
  }

  template <typename... Arguments>
  auto operator()(Arguments... arguments) {
    Function* const found = find();
    return found ? found(arguments...) : fail<decltype(found(arguments...))>(ENOSYS);
  }
};

// Inlined, so that the caller is the wrapper's.
[[gnu::always_inline]] inline Name name_at(int directory, const char* path, int flags) {
  return {directory, path, (flags & AT_SYMLINK_NOFOLLOW) == 0, __builtin_return_address(0)};
}
[[gnu::always_inline]] inline Name followed(const char* path) {
  return name_at(AT_FDCWD, path, 0);
}
[[gnu::always_inline]] inline Name unfollowed(const char* path, int directory = AT_FDCWD) {
  return name_at(directory, path, AT_SYMLINK_NOFOLLOW);
}

// Makes the real call, unless the verdict has settled its result.
template <typename Call>
auto obey(Verdict verdict, Call call) {
  using Result = decltype(call());
  if (verdict == go_on) return call();
  return verdict == answered ? Result{} : fail<Result>(verdict);
}

// Keeps both names from becoming pending during `step`, which screens a call and then makes it.
template <typename Step>
auto while_announced(const Name& name, const Name& other, Step step) {
  const CallsInFlight::Entry entry = announce(name.path, other.path);
  const auto result = step();
  CallsInFlight::leave(entry);
  return result;
}

// Makes the real call once the real file system is ready for it.
template <typename Call>
auto when_ready(const Name& name, const Intent& intent, Call call) {
  return while_announced(name, name, [&] {
    const Watch watch = watch_for(name.path);
    return obey(watch ? prepare(watch, name, intent) : go_on, call);
  });
}

// If any name has become pending during an `attempt`, that may have met a new placeholder. It is
// then repeated if discard(result) says so. This costs less than an announcement.
template <typename Attempt, typename Discard>
auto past_new_placeholders(Attempt attempt, Discard discard) {
  for (const int errno_before = errno;; errno = errno_before) {
    const uint64_t claims = claims_so_far();
    const auto result = attempt();
    if (claims_so_far() == claims || !discard(result)) return result;
  }
}

}  // namespace clf::paths

// Starts the definition of the wrapper `name`, in which next_NAME() calls the hidden definition.
// That is looked up at the start, since dlsym is not safe in a signal handler. The wrapper has
// another name in the source, for the system's headers declare these calls in many ways.
// NOLINTBEGIN(bugprone-macro-parentheses)
#define CLF_WRAP(Result, name, parameters, ...)                                               \
  static constinit Next<Result parameters> next_##name{#name __VA_OPT__(, __VA_ARGS__)};      \
  [[gnu::constructor]] static void find_##name() {                                            \
    next_##name.find();                                                                       \
  }                                                                                           \
  extern "C" [[gnu::visibility("default")]] Result clf_wrap_##name parameters __asm__(#name); \
  Result clf_wrap_##name parameters
// NOLINTEND(bugprone-macro-parentheses)
