#include "mpi_bench/library.hpp"

#include <dlfcn.h>

#include <memory>
#include <string>

#include "base/error.hpp"

namespace clf::bench {

Library stock_library() {
  // This function locates the MPI library, since no preloaded library has a reason to interpose it.
  Dl_info location{};
  const bool found = dladdr(reinterpret_cast<void*>(PMPI_Get_library_version), &location) != 0;
  const std::unique_ptr<void, int (*)(void*)> mpi(
      found ? dlopen(location.dli_fname, RTLD_LAZY | RTLD_NOLOAD) : nullptr, dlclose);

  const auto look_up = [&]<typename Function>(Function*& function, const std::string& name) {
    void* address = mpi ? dlsym(mpi.get(), ("PMPI_File_" + name).c_str()) : nullptr;
    if (address == nullptr) {
      throw Error(Code::unsupported, "cannot find the MPI library's own PMPI_File_" + name);
    }
    function = reinterpret_cast<Function*>(address);
  };
  Library library;
  look_up(library.open, "open");
  look_up(library.close, "close");
  look_up(library.remove, "delete");
  look_up(library.get_info, "get_info");
  look_up(library.get_size, "get_size");
  look_up(library.set_atomicity, "set_atomicity");
  look_up(library.sync, "sync");
  look_up(library.set_view, "set_view");
  look_up(library.write_at, "write_at");
  look_up(library.write_at_all, "write_at_all");
  look_up(library.iwrite_at, "iwrite_at");
  look_up(library.iwrite_at_all, "iwrite_at_all");
  look_up(library.read_at, "read_at");
  look_up(library.read_at_all, "read_at_all");
  return library;
}

}  // namespace clf::bench
