#include "preload/lookup.hpp"

#include <dlfcn.h>
#include <link.h>

#include <array>
#include <climits>
#include <cstdio>
#include <cstring>
#include <span>
#include <utility>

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

// Profilers define MPI_ names and some PMPI_ ones too, and stubs only MPI_ names. Neither has this.
constexpr const char* mark_of_an_mpi = "PMPI_Comm_rank";

// Open MPI and make_mpi_global() put a late MPI into the global scope, so only the start tells.
bool has_started = false;
bool had_mpi_at_start = false;

void* find_in_global_scope(const char* name) {
  void* next = dlsym(RTLD_NEXT, name);
  dlerror();
  return next;
}

[[gnu::constructor]] void note_start() {
  had_mpi_at_start = mpi_is_the_programs();
  has_started = true;
}

// What a library and those that it depends on define. The address is kept, so its library must
// stay.
void* find_for_library(const char* path, const char* name) {
  void* symbol = *path ? find_in(path, name) : nullptr;
  if (symbol == nullptr || library_of(symbol) == library_of(&has_started)) return nullptr;
  dlopen(library_path_of(symbol), RTLD_LAZY | RTLD_NOLOAD | RTLD_NODELETE);
  return symbol;
}

// The libraries before this one may be profilers that have called it, so they are left out.
void* find_in_any_library(const char* name) {
  const char* own_path = library_path_of(&has_started);
  void* in_a_stub = nullptr;
  bool behind = false;
  Path path;
  for (size_t i = 0; path_of_library(i, path); ++i) {
    void* symbol = behind ? find_for_library(path.data(), name) : nullptr;
    if (symbol && find_in(library_path_of(symbol), mark_of_an_mpi)) return symbol;
    if (in_a_stub == nullptr) in_a_stub = symbol;
    behind |= std::strcmp(path.data(), own_path) == 0;
  }
  return in_a_stub;
}

// An address in the MPI library. If there are several, it is the one that was loaded first.
const void* mpi_mark() {
  const void* global = find_in_global_scope(mark_of_an_mpi);
  return global ? global : find_in_any_library(mark_of_an_mpi);
}

// The value of an entry of a library's dynamic section, or 0.
ElfW(Xword) dynamic_value(const link_map& library, ElfW(Sxword) tag) {
  for (const ElfW(Dyn)* entry = library.l_ld; entry->d_tag != DT_NULL; ++entry) {
    if (entry->d_tag == tag) return entry->d_un.d_val;
  }
  return 0;
}

// The loader relocates the entries that are addresses on most processors, but not on all.
template <typename Item>
const Item* dynamic_table(const link_map& library, ElfW(Sxword) tag) {
  const ElfW(Addr) address = dynamic_value(library, tag);
  // NOLINTNEXTLINE(performance-no-int-to-ptr)
  return reinterpret_cast<const Item*>(address < library.l_addr ? address + library.l_addr
                                                                : address);
}

}  // namespace

void* find_hidden(const char* name, const void* caller) {
  void* global = find_in_global_scope(name);
  if (global && (mpi_is_the_programs() || global != find_in_mpi(name))) return global;
  if (void* callers = caller ? find_for_library(library_path_of(caller), name) : nullptr)
    return callers;
  return global ? global : find_in_any_library(name);
}

bool mpi_is_the_programs() {
  return has_started ? had_mpi_at_start : find_in_global_scope(mark_of_an_mpi) != nullptr;
}

void* make_mpi_global(const char*& path) {
  const void* mark = mpi_mark();
  if (mark == nullptr) return nullptr;
  path = library_path_of(mark);
  return dlopen(path, RTLD_LAZY | RTLD_NOLOAD | RTLD_GLOBAL);
}

void* find_in_mpi(const char* name) {
  const void* mark = mpi_mark();
  return mark ? find_beside(mark, name) : nullptr;
}

bool has_mpi(const void* address) {
  const void* mark = find_in(library_path_of(address), mark_of_an_mpi);
  return mark != nullptr && mark == mpi_mark();
}

const char* library_path_of(const void* address) {
  const link_map* library = library_of(address);
  return library ? library->l_name : "";
}

void* find_beside(const void* address, const char* name) {
  void* symbol = find_in(library_path_of(address), name);
  return symbol && library_of(symbol) == library_of(address) ? symbol : nullptr;
}

// A call of another library's function has a relocation, in one of two tables.
bool imports(const void* address, const char* name) {
  const link_map* library = library_of(address);
  if (library == nullptr || find_beside(address, name)) return false;
  const auto* symbols = dynamic_table<ElfW(Sym)>(*library, DT_SYMTAB);
  const auto* names = dynamic_table<char>(*library, DT_STRTAB);
  for (const auto& [table, size] : {std::pair{DT_JMPREL, DT_PLTRELSZ}, {DT_RELA, DT_RELASZ}}) {
    const std::span relocations(dynamic_table<ElfW(Rela)>(*library, table),
                                dynamic_value(*library, size) / sizeof(ElfW(Rela)));
    for (const auto& relocation : relocations) {
      const auto& symbol = symbols[ELF64_R_SYM(relocation.r_info)];
      if (symbol.st_shndx == SHN_UNDEF && std::strcmp(names + symbol.st_name, name) == 0)
        return true;
    }
  }
  return false;
}

}  // namespace clf::preload
