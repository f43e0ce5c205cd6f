// Finds the programs and libraries that `clf` starts, and prepares their arguments.
#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace clf {

inline constexpr std::string_view romio_library = "libclf_romio.so";

// The path of this executable.
std::string own_path();
// Another part of clf, by its path from the directory of this executable. Throws if it is missing.
std::string installed_path(std::string_view relative_path);

// The path of `romio_library`, in an installation or a build tree. Throws if it is missing.
std::string romio_library_path();

// The executable that a shell would run for `name`.
std::optional<std::string> find_program(const std::string& name);

// The launcher that `clf run` uses.
std::optional<std::string> find_mpiexec();
std::string required_mpiexec();

// TMPDIR, or else /tmp.
std::string temporary_root();

// This process's LD_PRELOAD without any copy of `romio_library`.
std::string other_preloads();

// For exec: pointers into `words`, and a null.
std::vector<char*> exec_array(std::vector<std::string>& words);

}  // namespace clf
