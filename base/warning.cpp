#include "base/warning.hpp"

#include <cstdio>
#include <set>

#include "base/mutex.hpp"

namespace clf {

void warn_once(const std::string& line, const char* source) {
  // Never destroyed: a file may be opened from an exit handler.
  static auto& printed = *new std::set<std::string>;
  static Mutex mutex;  // Guards `printed`.
  const MutexLock lock(mutex);
  if (printed.insert(line).second) std::fprintf(stderr, "%s: %s\n", source, line.c_str());
}

void warn(std::string_view text) {
  std::fputs(("clf: warning: " + std::string(text) + "\n").c_str(), stderr);
}

}  // namespace clf
