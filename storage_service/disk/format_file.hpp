// Files of one short line, such as those that name the format of a directory.
#pragma once

#include <string>
#include <string_view>

#include "storage_service/disk/disk.hpp"

namespace clf {

std::string read_line(DiskFile& file);
// The file appears whole or not at all. Its name is durable once the directory is synced.
void write_line(Disk& disk, const std::string& path, std::string_view text);
// Throws Code::unsupported unless the file holds `format`, which ends with a line break.
void check_format(DiskFile& file, const std::string& path, std::string_view format);

}  // namespace clf
