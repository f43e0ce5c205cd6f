// Reads a small local file at once, and writes one so that a crash leaves all of it or nothing.
#pragma once

#include <string>
#include <string_view>

namespace clf {

std::string read_whole_file(const std::string& path);

enum class IfExists { replace, keep };

// The file gets mode 0600. When this returns, it and its name survive power loss. Only on a full
// disk is a file replaced in place: a service has to start there, so that files can be removed.
void write_whole_file(const std::string& path, std::string_view contents, IfExists if_exists);

// Makes the names in a directory survive power loss.
void sync_directory(const std::string& path);

}  // namespace clf
