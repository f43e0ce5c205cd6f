// The calls that run a program. They wait for its own drain, and for all if the program will not
// have the wrappers: it would see placeholders, and the names from before the queue.
#include <alloca.h>
#include <spawn.h>
#include <unistd.h>

#include <cstdarg>
#include <cstdio>
#include <cstring>

#include "preload/paths/inheritance.hpp"
#include "preload/paths/wrapper.hpp"

namespace clf::paths {
namespace {

// `searched` is for the calls that look for a bare name in PATH.
Verdict prepare_program(const Name& name, bool searched, char* const* variables) {
  const Watch watch = watch_for(name.path);
  if (!watch.pending) return go_on;
  const bool in_path = searched && std::strchr(name.path, '/') == nullptr;
  if (in_path && may_be_pending(*watch.pending, name.path))
    return await_everything(watch, name.path);
  if (const Verdict verdict = in_path ? go_on : prepare(watch, name, {}); verdict != go_on)
    return verdict;
  return watch.in_tool || !escapes_wrappers(name, in_path, variables)
             ? go_on
             : await_everything(watch, name.path);
}

template <typename Call>
auto run_program(const Name& name, bool searched, char* const* variables, Call call) {
  return obey(prepare_program(name, searched, variables), call);
}

// Calls `run` with the arguments of an execl as an array, and leaves `rest` after their end.
template <typename Run>
int with_arguments(const char* first, va_list& rest, Run run) {
  va_list counted;
  va_copy(counted, rest);
  size_t count = 1;
  for (const char* word = first; word != nullptr; word = va_arg(counted, const char*)) ++count;
  va_end(counted);
  auto** words = static_cast<char**>(alloca(count * sizeof(char*)));
  words[0] = const_cast<char*>(first);
  for (size_t i = 1; i < count; ++i) words[i] = va_arg(rest, char*);
  return run(words);
}

}  // namespace

CLF_WRAP(int, execve, (const char* path, char* const* words, char* const* variables)) {
  return run_program(followed(path), false, variables,
                     [&] { return next_execve(path, words, variables); });
}

CLF_WRAP(int, execv, (const char* path, char* const* words)) {
  return run_program(followed(path), false, environ, [&] { return next_execv(path, words); });
}

CLF_WRAP(int, execvp, (const char* name, char* const* words)) {
  return run_program(followed(name), true, environ, [&] { return next_execvp(name, words); });
}

CLF_WRAP(int, execvpe, (const char* name, char* const* words, char* const* variables)) {
  return run_program(followed(name), true, variables,
                     [&] { return next_execvpe(name, words, variables); });
}

CLF_WRAP(int, execveat,
         (int directory, const char* path, char* const* words, char* const* variables, int flags)) {
  return run_program(name_at(directory, path, flags), false, variables,
                     [&] { return next_execveat(directory, path, words, variables, flags); });
}

CLF_WRAP(int, system, (const char* command)) {
  return run_program(followed("/bin/sh"), false, environ, [&] { return next_system(command); });
}

CLF_WRAP(FILE*, popen, (const char* command, const char* mode)) {
  return run_program(followed("/bin/sh"), false, environ,
                     [&] { return next_popen(command, mode); });
}

#define CLF_LIST_EXEC(name, call)                                                       \
  CLF_WRAP(int, name, (const char* path, const char* first, ...)) {                     \
    va_list rest;                                                                       \
    va_start(rest, first);                                                              \
    const int result = with_arguments(first, rest, [&](char** words) { return call; }); \
    va_end(rest);                                                                       \
    return result;                                                                      \
  }
CLF_LIST_EXEC(execl, clf_wrap_execv(path, words))
CLF_LIST_EXEC(execlp, clf_wrap_execvp(path, words))
CLF_LIST_EXEC(execle, clf_wrap_execve(path, words, va_arg(rest, char**)))

// These return the error, and leave errno alone.
#define CLF_SPAWN(name, searched)                                                              \
  CLF_WRAP(int, name,                                                                          \
           (pid_t * child, const char* path, const posix_spawn_file_actions_t* actions,        \
            const posix_spawnattr_t* attributes, char* const* words, char* const* variables),  \
           "GLIBC_2.15") {                                                                     \
    const Verdict verdict = prepare_program(followed(path), searched, variables);              \
    return verdict != go_on ? verdict                                                          \
                            : next_##name(child, path, actions, attributes, words, variables); \
  }
CLF_SPAWN(posix_spawn, false)
CLF_SPAWN(posix_spawnp, true)

}  // namespace clf::paths
