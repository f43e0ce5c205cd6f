// A copy of the built programs and libraries, from which a test may take parts away.
#pragma once

#include <filesystem>
#include <string>

#include "tests/harness/scratch.hpp"

namespace clf::harness {

enum class AdioDriver { built, left_out };

// Returns the path of its `clf`.
inline std::string install_copy(const std::filesystem::path& prefix, AdioDriver driver) {
  namespace fs = std::filesystem;
  const bool romio = driver == AdioDriver::built;
  fs::create_directories(prefix / "bin");
  fs::create_directories(prefix / "lib");
  fs::copy(built(romio ? "bin/clf" : "tests/bin/clf_without_romio"), prefix / "bin/clf");
  fs::create_symlink(built("bin/clfd"), prefix / "bin/clfd");
  fs::copy(built("lib/libclf_mpi.so"), prefix / "lib/libclf_mpi.so");
  fs::copy(built("lib/clf"), prefix / "lib/clf");
  if (romio) fs::create_symlink(built("lib/libclf_romio.so"), prefix / "lib/libclf_romio.so");
  return prefix / "bin/clf";
}

}  // namespace clf::harness
