// Finds the programs and libraries that `clf` starts, and prepares their arguments.
#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace clf {

// The path of this executable.
std::string own_path();
// Another part of clf, by its path from the directory of this executable. Throws if it is missing.
std::string installed_path(std::string_view relative_path);

// One of clf's libraries, in an installation or a build tree. Throws if it is missing.
std::string library_path(std::string_view name);

// The executable that a shell would run for `name`.
std::optional<std::string> find_program(const std::string& name);
// The same, with `search_path` in the place of PATH.
std::optional<std::string> find_program(const std::string& name, const std::string& search_path);
// As mpiexec does it: also in the working directory. Throws, with the cause, if there is none.
std::string locate_program(const std::string& name);

// The value of an environment variable. Empty if it is not set.
std::string variable(const std::string& name);

// TMPDIR, or else /tmp.
std::string temporary_root();

// For exec: pointers into `words`, and a null.
std::vector<char*> exec_array(std::vector<std::string>& words);

}  // namespace clf
