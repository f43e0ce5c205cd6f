#include "storage_service/disk/format_file.hpp"

#include <fmt/core.h>

#include "base/error.hpp"

namespace clf {

std::string read_line(DiskFile& file) {
  std::string text(64, '\0');
  text.resize(file.read(0, std::as_writable_bytes(std::span(text))));
  return text;
}

void check_format(DiskFile& file, const std::string& path, std::string_view format) {
  std::string found = read_line(file);
  if (found == format) return;
  std::erase_if(found, [](char c) { return c < ' ' || c > '~'; });
  throw Error(Code::unsupported,
              fmt::format("{} names the format \"{}\", but this clf reads \"{}\"", path, found,
                          format.substr(0, format.size() - 1)));
}

void write_line(Disk& disk, const std::string& path, std::string_view text) {
  const std::string temporary = path + ".new";
  disk.remove(temporary);
  const auto file = disk.create(temporary);
  file->write(0, std::as_bytes(std::span(text)));
  file->sync();
  disk.rename(temporary, path);
}

}  // namespace clf
