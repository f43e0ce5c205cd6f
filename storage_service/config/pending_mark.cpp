#include "storage_service/config/pending_mark.hpp"

#include <fcntl.h>
#include <unistd.h>

#include <cerrno>
#include <filesystem>
#include <fstream>

#include "base/descriptor.hpp"
#include "base/error.hpp"
#include "base/whole_file.hpp"

namespace clf {

PendingMark::PendingMark(std::string config_directory) : directory_(std::move(config_directory)) {}

std::string PendingMark::path() const {
  return directory_.empty() ? "" : directory_ + "/clf.buffered";
}

bool PendingMark::exists() const {
  return std::filesystem::exists(path());
}

std::vector<PendingMark::File> PendingMark::files() const {
  std::ifstream mark(path());
  std::vector<File> files;
  File file;
  while (std::getline(mark, file.path, '\0') && std::getline(mark, file.drain_target, '\0'))
    files.push_back(file);
  return files;
}

void PendingMark::add(const File& file) const {
  if (directory_.empty()) return;
  const Descriptor mark(::open(path().c_str(), O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0600));
  if (!mark) throw system_error("cannot create " + path(), errno);
  if (::lseek(mark.get(), 0, SEEK_END) <= 0) sync_directory(directory_);
  // The names serve only a message, so a full disk must not fail the open.
  const std::string record = file.path + '\0' + file.drain_target + '\0';
  std::ignore = ::write(mark.get(), record.data(), record.size());
}

void PendingMark::remove() const {
  ::unlink(path().c_str());
}

}  // namespace clf
