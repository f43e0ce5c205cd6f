// What the wrappers of path calls ask of lib/clf/paths.so, the module that talks to the service.
#pragma once

#include <array>
#include <climits>
#include <cstdint>

#include "base/pending_filter.hpp"

namespace clf::paths {

// A path, as the calls that end in "at" take it.
struct Name {
  int directory = 0;
  const char* path = nullptr;
  bool follow = false;           // Whether the call follows a symbolic link in the last place.
  const void* caller = nullptr;  // An address in the code that has made the call.
};

// What a call will do with the file at a name.
struct Intent {
  bool opens = false;    // For its bytes.
  bool creates = false;  // The name need not exist.
  bool writes = false;
  int64_t new_size = -1;  // If it sets one.
  bool lists = false;     // For a directory, it needs the entries settled.
};

// The real file that a call is to look at in place of the one that it names.
struct StandIn {
  std::array<char, PATH_MAX> path;
  std::array<char, PATH_MAX> own_path;  // Of a pending name: absolute, and free of links.
  uint64_t inode = 0;  // The answer holds only while `path` has this inode. 0 for any.
  // What the program is to see instead of the stand-in's own attributes.
  int64_t size = -1;  // With modified_ns, unless it is negative.
  int64_t modified_ns = 0;
  uint64_t id = 0;  // The inode number, with `mode`, unless it is 0.
  uint32_t mode = 0;
};

enum class Action : uint8_t {
  // For buffered files. The last name of a path is no symbolic link that must be followed.
  locate_pending,
  await_name,
  await_directory,
  await_all,
  queue_change,  // A rename, or without `to` a deletion.
  // For the files that --all has put into clf.
  locate_stored,
  warn_of_open,
  truncate_stored,
  remove_stored,
  rename_stored,
};

struct Request {
  Action action = Action::await_all;
  Name name;
  Name to;
  unsigned flags = 0;  // Those of renameat2 or unlinkat.
  Intent intent;
  StandIn* stand_in = nullptr;

  // The loader fills in the rest.
  const char* config_path = nullptr;
  const PendingFilter* filter = nullptr;
  void (*admit_signals)() = nullptr;  // Runs the handlers of signals that have been held back.
};

// One of these two, or else the errno of the call's failure.
using Verdict = int;
inline constexpr Verdict go_on = 0;      // The wrapper makes the real call.
inline constexpr Verdict answered = -1;  // The call has succeeded, or the stand-in is filled in.

using Serve = Verdict(const Request&);
inline constexpr const char* serve_name = "clf_serve_path_call";

}  // namespace clf::paths
