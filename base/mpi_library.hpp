// Tells which MPI a loaded library is. The preload uses this too, so it needs no C++ runtime.
#pragma once

#include <dlfcn.h>

#include <array>
#include <cstdio>
#include <cstdlib>
#include <cstring>

namespace clf {

// The binary interfaces of MPI. Libraries that share one run each other's programs.
enum class MpiAbi : unsigned char {
  unknown,
  mpich,  // Also that of MVAPICH, Intel MPI and Cray MPICH.
  openmpi,
  standard,  // That of MPI 5.
};

struct MpiLibrary {
  MpiAbi abi = MpiAbi::unknown;
  std::array<char, 96> name{};  // Such as "MPICH 4.0.2" or "Open MPI v4.1.4". Empty if it has none.
};

// The file that serves `abi`, from the directory of libclf_mpi.so. A build may lack it.
inline const char* front_file(MpiAbi abi) {
  constexpr std::array files{"clf/front_unknown.so", "clf/front_mpich.so", "clf/front_openmpi.so",
                             "clf/front_standard.so"};
  return files[static_cast<size_t>(abi)];
}

namespace mpi_library_detail {

inline bool starts_with(const char* text, const char* start) {
  return std::strncmp(text, start, std::strlen(start)) == 0;
}

// A library that wraps another may quote that one's version further on, so only the start counts.
inline MpiAbi abi_of_version(const char* text) {
  for (const char* start :
       {"MPICH Version", "MVAPICH", "Intel(R) MPI Library", "MPI VERSION    : CRAY MPICH"}) {
    if (starts_with(text, start)) return MpiAbi::mpich;
  }
  for (const char* start : {"Open MPI v3.", "Open MPI v4.", "Open MPI v5."}) {
    if (starts_with(text, start)) return MpiAbi::openmpi;
  }
  return MpiAbi::unknown;
}

// The first phrase of `text`, with "MPICH Version:  4.0.2" shortened to "MPICH 4.0.2".
inline void name_from_version(char* text, MpiLibrary& library) {
  text[std::strcspn(text, ",\n")] = '\0';
  const char* number = "";
  if (char* label = std::strstr(text, " Version"); label && std::strchr(label, ':')) {
    number = std::strchr(label, ':') + 1;
    number += std::strspn(number, " \t");
    label[1] = '\0';
  }
  std::snprintf(library.name.data(), library.name.size(), "%.63s%.31s", text, number);
}

}  // namespace mpi_library_detail

// `handle` is from dlopen, of the MPI library or of one that depends on it. MPI need not have
// started.
inline MpiLibrary identify_mpi(void* handle) {
  using namespace mpi_library_detail;
  constexpr size_t room_for_any_version = size_t{64} << 10;
  MpiLibrary library;
  auto* get_version =
      reinterpret_cast<int (*)(char*, int*)>(dlsym(handle, "PMPI_Get_library_version"));
  auto* get_abi = reinterpret_cast<int (*)(int*, int*)>(dlsym(handle, "PMPI_Abi_get_version"));
  dlerror();  // The program must not find our failures.

  char* text = static_cast<char*>(std::calloc(room_for_any_version, 1));
  if (int length = 0; text && get_version && get_version(text, &length) == 0) {
    library.abi = abi_of_version(text);
    name_from_version(text, library);
  }
  std::free(text);
  // A library with an interface of its own says -1.
  if (int major = -1, minor = -1; get_abi && get_abi(&major, &minor) == 0 && major >= 0) {
    // Intel's preview says 1 too, but follows a draft with other values.
    const bool draft = starts_with(library.name.data(), "Intel(R) MPI Library 2021.1");
    library.abi = major == 1 && !draft ? MpiAbi::standard : MpiAbi::unknown;
  }
  return library;
}

}  // namespace clf
