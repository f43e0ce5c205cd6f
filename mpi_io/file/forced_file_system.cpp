#include "mpi_io/file/forced_file_system.hpp"

#include <cstdlib>

#include "base/mutex.hpp"
#include "mpi_io/hints/hints.hpp"

namespace clf {
namespace {

constexpr const char* variable = "ROMIO_FSTYPE_FORCE";

Mutex mutex;
int overrides GUARDED_BY(mutex) = 0;
// While there are overrides. Never destroyed, for exit handlers.
auto& users_value GUARDED_BY(mutex) = *new std::string;

std::string current_value() {
  const char* value = std::getenv(variable);
  return value ? value : "";
}

}  // namespace

std::string forced_file_system() {
  const MutexLock lock(mutex);
  return overrides > 0 ? users_value : current_value();
}

// Other threads may call getenv meanwhile. The C library replaces an existing variable by one
// store, and keeps the old text.
LocalFileSystemForced::LocalFileSystemForced() {
  const MutexLock lock(mutex);
  if (overrides == 0) users_value = current_value();
  if (overrides++ == 0 && !users_value.empty()) ::setenv(variable, "ufs:", 1);
}

LocalFileSystemForced::~LocalFileSystemForced() {
  const MutexLock lock(mutex);
  if (--overrides == 0 && !users_value.empty()) ::setenv(variable, users_value.c_str(), 1);
}

int hiding_clf_from_romio(const std::function<int()>& call) {
  if (!names_clf(forced_file_system())) return call();
  const LocalFileSystemForced local;
  return call();
}

}  // namespace clf
