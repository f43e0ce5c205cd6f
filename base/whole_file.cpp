#include "base/whole_file.hpp"

#include <fcntl.h>

#include <array>
#include <cerrno>
#include <cstdio>
#include <cstdlib>
#include <filesystem>

#include "base/descriptor.hpp"
#include "base/error.hpp"

namespace clf {
namespace {

// Far above any file that people type; it keeps a file named by mistake from filling the memory.
constexpr size_t max_file_size = size_t{16} << 20;

bool write_and_sync(int descriptor, std::string_view contents) {
  while (!contents.empty()) {
    const ssize_t count = ::write(descriptor, contents.data(), contents.size());
    if (count < 0 && errno != EINTR) return false;
    if (count > 0) contents.remove_prefix(count);
  }
  return ::fsync(descriptor) == 0;
}

bool publish(const std::string& temporary, const std::string& path, IfExists if_exists) {
  if (if_exists == IfExists::replace) return ::rename(temporary.c_str(), path.c_str()) == 0;
  return ::link(temporary.c_str(), path.c_str()) == 0 || errno == EEXIST;
}

bool write_beside(const std::string& path, std::string_view contents, IfExists if_exists) {
  std::string temporary = path + ".XXXXXX";
  const Descriptor file(::mkostemp(temporary.data(), O_CLOEXEC));
  if (!file) return false;
  const bool done = write_and_sync(file.get(), contents) && publish(temporary, path, if_exists);
  const int cause = errno;
  ::unlink(temporary.c_str());
  errno = cause;
  return done;
}

// Reuses the file's blocks. Room is secured first, so that a failure leaves the old contents.
bool write_in_place(const std::string& path, std::string_view contents) {
  const Descriptor file(::open(path.c_str(), O_RDWR | O_CLOEXEC));
  return file && ::fallocate(file.get(), FALLOC_FL_KEEP_SIZE, 0, std::ssize(contents)) == 0 &&
         write_and_sync(file.get(), contents) && ::ftruncate(file.get(), std::ssize(contents)) == 0;
}

}  // namespace

std::string read_whole_file(const std::string& path) {
  const std::string action = "cannot read " + path;
  const Descriptor file(::open(path.c_str(), O_RDONLY | O_CLOEXEC));
  if (!file) throw system_error(action, errno);
  std::string contents;
  std::array<char, 4096> buffer{};
  while (contents.size() <= max_file_size) {
    const ssize_t count = ::read(file.get(), buffer.data(), buffer.size());
    if (count == 0) return contents;
    if (count < 0 && errno != EINTR) throw system_error(action, errno);
    if (count > 0) contents.append(buffer.data(), count);
  }
  throw Error(Code::invalid_argument, action + ": it is larger than 16 MiB");
}

void write_whole_file(const std::string& path, std::string_view contents, IfExists if_exists) {
  if (write_beside(path, contents, if_exists)) {
    return sync_directory(std::filesystem::absolute(path).parent_path());
  }
  const int cause = errno;
  const bool full = cause == ENOSPC || cause == EDQUOT;
  if (full && if_exists == IfExists::replace && write_in_place(path, contents)) return;
  throw system_error("cannot write " + path, cause);
}

void sync_directory(const std::string& path) {
  const std::string action = "cannot sync " + path;
  const Descriptor directory(::open(path.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
  // EINVAL comes from file systems that have nothing to do for a directory.
  if (!directory || (::fsync(directory.get()) != 0 && errno != EINVAL)) {
    throw system_error(action, errno);
  }
}

}  // namespace clf
