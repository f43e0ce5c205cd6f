// Paths and modes as the file commands get them from the user.
#pragma once

#include <cstdint>
#include <string>

namespace clf {

bool has_prefix(const std::string& operand);
// The path without its prefix "clf:". The prefix alone means the root.
std::string without_prefix(const std::string& operand);

// The last name in a path, whatever slashes follow it. Empty for the root.
std::string base_name(std::string path);
// What comes before that name, or ".".
std::string parent_of(std::string path);
std::string path_in(const std::string& directory, const std::string& name);
// Whether `path` is `directory` or lies below it. Both must be spelt alike.
bool is_within(const std::string& path, const std::string& directory);
// The path that `path`, which is within `from`, has if `from` is moved to `to`.
std::string moved_path(const std::string& path, const std::string& from, const std::string& to);
// Makes a local path absolute, and resolves links in the part of it that exists.
std::string real_local_path(const std::string& path);
// Whether the path is the root or ends in "." or "..", and so is no name to remove or move.
bool lacks_own_name(const std::string& path);

// A new name in the same directory, so that a rename is enough. It is short, since the final name
// may be as long as a name can be.
std::string temporary_beside(const std::string& path);

// The permission bits of `mode` that the umask leaves. During the first call no other thread may
// be creating a file.
uint32_t masked_mode(uint32_t mode);

}  // namespace clf
