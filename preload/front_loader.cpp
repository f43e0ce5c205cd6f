#include "preload/front_loader.hpp"

#include <dlfcn.h>
#include <pthread.h>

#include <atomic>
#include <climits>
#include <cstdio>
#include <cstdlib>
#include <cstring>

#include "preload/lookup.hpp"

namespace clf::preload {
namespace {

using Path = std::array<char, PATH_MAX>;

LoadedMpi mpi;
Front front;
std::atomic<const Front*> loaded = nullptr;

// A relative name in LD_PRELOAD is of no use once the program has changed its directory.
Path own_path;

void find_own_path() {
  const char* path = library_path_of(&front);
  if (path[0] == '/' || realpath(path, own_path.data()) == nullptr)
    std::snprintf(own_path.data(), own_path.size(), "%s", path);
}

// Returns null, or why it failed.
const char* start_front(MpiAbi abi) {
  Path path{};
  // The fronts lie beside the file, not beside a link to it.
  if (realpath(own_path.data(), path.data()) == nullptr) path = own_path;
  char* name = std::strrchr(path.data(), '/');
  name = name ? name + 1 : path.data();
  std::snprintf(name, path.data() + path.size() - name, "%s", front_file(abi));

  void* library = dlopen(path.data(), RTLD_NOW | RTLD_LOCAL);
  void* start = library ? dlsym(library, start_front_name) : nullptr;
  if (start == nullptr) return strdup(dlerror());
  reinterpret_cast<StartFront*>(start)(mpi, front);
  return nullptr;
}

const char* installation_fault = "";

// Without any front nothing tells which files were meant for clf.
int refuse(const Call&) {
  std::fprintf(stderr, "clf: libclf_mpi.so opens no file, since a part of it is missing: %s\n",
               installation_fault);
  return some_error;
}

void load() {
  // The ADIO driver serves clf's files itself, and has ROMIO's methods too.
  const bool has_driver = dlopen("libclf_romio.so.0", RTLD_LAZY | RTLD_NOLOAD) != nullptr;
  dlerror();  // The program must not find our failure.
  if (has_driver) return;

  // A front links to no MPI, and so finds one only in the global scope.
  mpi.handle = make_mpi_global(mpi.path);
  if (mpi.handle) mpi.library = identify_mpi(mpi.handle);
  if (mpi.library.abi != MpiAbi::unknown) {
    mpi.fault = start_front(mpi.library.abi);
    if (mpi.fault == nullptr) return;
  }
  installation_fault = start_front(MpiAbi::unknown);
  if (installation_fault)
    front.entry(CallId::File_open) = front.entry(CallId::File_delete) = refuse;
}

// A front loads too late to register an exit handler that runs after the program's.
[[gnu::constructor]] void at_start() {
  find_own_path();
  const auto at_exit = [](int status, void*) {
    if (loaded_front() && front.at_exit) front.at_exit(status);
  };
  on_exit(at_exit, nullptr);
}

}  // namespace

const Front* loaded_front() {
  return loaded.load(std::memory_order_acquire);
}

const Front& load_front() {
  static pthread_once_t once = PTHREAD_ONCE_INIT;
  pthread_once(&once, [] {
    // Another library's constructor may come here before ours has run.
    if (own_path[0] == '\0') find_own_path();
    load();
    loaded.store(&front, std::memory_order_release);
  });
  return front;
}

}  // namespace clf::preload
