#include "preload/lookup.hpp"

#include <dlfcn.h>
#include <link.h>

#include <array>
#include <climits>
#include <cstdio>
#include <cstring>

namespace clf::preload {
namespace {

const link_map* library_of(const void* address) {
  Dl_info info{};
  link_map* library = nullptr;
  dladdr1(address, &info, reinterpret_cast<void**>(&library), RTLD_DL_LINKMAP);
  return library;
}

// Looks in a loaded library and in those that it depends on.
void* find_in(const char* path, const char* name) {
  void* handle = dlopen(path, RTLD_LAZY | RTLD_NOLOAD);
  void* symbol = handle ? dlsym(handle, name) : nullptr;
  if (handle) dlclose(handle);
  dlerror();  // The program must not find our failures.
  return symbol;
}

using Path = std::array<char, PATH_MAX>;

// False after the last. A copy, since dlopen must not be called from within dl_iterate_phdr.
bool path_of_library(size_t index, Path& path) {
  struct Search {
    size_t to_skip;
    Path& path;
  } search{index, path};
  const auto visit = [](dl_phdr_info* library, size_t, void* state) {
    auto& wanted = *static_cast<Search*>(state);
    if (wanted.to_skip-- > 0) return 0;
    std::snprintf(wanted.path.data(), wanted.path.size(), "%s", library->dlpi_name);
    return 1;
  };
  return dl_iterate_phdr(visit, &search) != 0;
}

}  // namespace

void* find_hidden(const char* name) {
  void* next = dlsym(RTLD_NEXT, name);
  dlerror();
  if (next) return next;

  // The libraries before this one may be profilers that have called it.
  const link_map* own = library_of(reinterpret_cast<void*>(find_hidden));
  bool behind = false;
  Path path;
  for (size_t i = 0; path_of_library(i, path); ++i) {
    void* symbol = behind ? find_in(path.data(), name) : nullptr;
    if (symbol && library_of(symbol) != own) {
      // The address is kept, so its library must stay.
      dlopen(library_path_of(symbol), RTLD_LAZY | RTLD_NOLOAD | RTLD_NODELETE);
      return symbol;
    }
    behind |= std::strcmp(path.data(), own->l_name) == 0;
  }
  return nullptr;
}

const char* library_path_of(const void* address) {
  const link_map* library = library_of(address);
  return library ? library->l_name : "";
}

void* find_beside(const void* address, const char* name) {
  void* symbol = find_in(library_path_of(address), name);
  return symbol && library_of(symbol) == library_of(address) ? symbol : nullptr;
}

// The dynamic string table has the name of each symbol that a library defines or imports.
bool imports(const void* address, const char* name) {
  const link_map* library = library_of(address);
  if (library == nullptr || find_beside(address, name)) return false;
  ElfW(Addr) table = 0;
  size_t size = 0;
  for (const ElfW(Dyn)* entry = library->l_ld; entry->d_tag != DT_NULL; ++entry) {
    if (entry->d_tag == DT_STRTAB) table = entry->d_un.d_ptr;
    if (entry->d_tag == DT_STRSZ) size = entry->d_un.d_val;
  }
  // The loader relocates the entry on most processors, but not on all.
  if (table < library->l_addr) table += library->l_addr;
  // NOLINTNEXTLINE(performance-no-int-to-ptr)
  return memmem(reinterpret_cast<const void*>(table), size, name, std::strlen(name) + 1) != nullptr;
}

}  // namespace clf::preload
