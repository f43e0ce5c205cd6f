// Matches patterns, walks trees and makes parent directories in a Vfs, for staging.
#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "tools/copy/vfs.hpp"

namespace clf {

// Only the last name of a path can be a shell pattern.
bool is_pattern(const std::string& name);
bool matches_pattern(const std::string& pattern, const std::string& name);
// `name` itself if it exists, or else what it matches.
std::vector<std::string> matches_of(Vfs& vfs, const std::string& name);

// The directories above `path` that do not exist, outermost first.
std::vector<std::string> missing_parents(Vfs& vfs, const std::string& path);
// Makes the missing parents, and returns them.
std::vector<std::string> make_parents(Vfs& vfs, const std::string& path);

// `top` and all below it by their full paths, each after its directory. Follows no link, and leaves
// out the trees `except` and `set_aside_directory`.
std::vector<NamedInode> walk(Vfs& vfs, const std::string& top, const std::string& except = "");

// Holds files of earlier jobs that a job must not see, under their old paths.
inline constexpr std::string_view set_aside_directory = "/.clf-earlier";

// The first few `paths` as a list for a message.
std::string shown_list(const Vfs& vfs, const std::vector<std::string>& paths);
// Reports `text` and then that list, unless it is empty.
void report_files(const Vfs& vfs, const std::vector<std::string>& paths, const std::string& text);

}  // namespace clf
