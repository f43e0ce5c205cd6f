// The calls that start MPI. They end a program whose MPI is not the one that this library was built
// for: the library shares handles and private structures with libmpich, and would crash later or
// damage data. Loading the library is too early for the check, since an interpreter loads its MPI
// afterwards and a wrapper script has none.
#include <dlfcn.h>
#include <fmt/core.h>
#include <link.h>

#include <algorithm>
#include <cstdio>
#include <cstdlib>
#include <memory>
#include <string>
#include <vector>

#include "adio_clf/adio.hpp"
#include "adio_clf/interposition.hpp"
#include "base/text.hpp"

namespace {

using VersionFunction = decltype(&PMPI_Get_library_version);

// The program itself has the empty name.
std::vector<std::string> loaded_objects() {
  std::vector<std::string> names;
  const auto note = [](dl_phdr_info* object, size_t, void* list) {
    static_cast<std::vector<std::string>*>(list)->emplace_back(object->dlpi_name);
    return 0;
  };
  dl_iterate_phdr(note, &names);
  return names;
}

// That of the MPI library which `object` is or depends on. Null if there is none.
VersionFunction version_function_of(const std::string& object) {
  const std::unique_ptr<void, int (*)(void*)> handle(
      dlopen(object.empty() ? nullptr : object.c_str(), RTLD_LAZY | RTLD_NOLOAD), dlclose);
  void* function = handle ? dlsym(handle.get(), "PMPI_Get_library_version") : nullptr;
  dlerror();  // The program must not find our failures.
  return reinterpret_cast<VersionFunction>(function);
}

// Such as "MPICH 4.0.2" or "Open MPI v4.1.4". MPI allows the call before it has started.
std::string name_from(VersionFunction function) {
  constexpr size_t room_for_any_library = size_t{64} << 10;
  constexpr std::string_view mpich_label = "MPICH Version:";
  std::string text(room_for_any_library, '\0');
  int length = 0;
  function(text.data(), &length);
  text.resize(std::min(text.find('\0'), text.find_first_of(",\n")));
  if (!text.starts_with(mpich_label)) return text;
  return fmt::format("MPICH {}", clf::trim(std::string_view(text).substr(mpich_label.size())));
}

// Every loaded object is asked, because the libmpich that this library brings along can hide the
// program's own MPI from a plain look-up.
void exit_if_another_mpi_is_loaded() {
  constexpr std::string_view built_for = "MPICH " MPICH_VERSION;
  for (const std::string& object : loaded_objects()) {
    const VersionFunction function = version_function_of(object);
    if (function == nullptr) continue;
    const std::string name = name_from(function);
    if (name == built_for) continue;
    Dl_info library{.dli_fname = object.c_str()};
    dladdr(reinterpret_cast<void*>(function), &library);
    fmt::print(stderr,
               "clf: this program uses {} ({}), but libclf_romio.so was built for {}. Run it with "
               "`clf exec -- mpiexec ...`, or preload libclf_mpi.so instead.\n",
               name, library.dli_fname, built_for);
    std::exit(EXIT_FAILURE);
  }
}

template <typename Next>
int checked(Next next) {
  exit_if_another_mpi_is_loaded();
  return next();
}

}  // namespace

CLF_BOTH_NAMES(Init, (int* argc, char*** argv), (argc, argv), checked)
CLF_BOTH_NAMES(Init_thread, (int* argc, char*** argv, int required, int* provided),
               (argc, argv, required, provided), checked)
CLF_BOTH_NAMES(Session_init, (MPI_Info info, MPI_Errhandler errhandler, MPI_Session* session),
               (info, errhandler, session), checked)
