#include "mpi_bench/file.hpp"

#include <fmt/core.h>

#include <array>
#include <utility>

#include "base/ids.hpp"

namespace clf::bench {

Info::Info(const Hints& hints) {
  if (!hints.empty()) MPI_Info_create(&info_);
  for (const auto& [key, value] : hints) MPI_Info_set(info_, key.c_str(), value.c_str());
}

Info::Info(const Library& library, MPI_File file) {
  check_mpi(library.get_info(file, &info_), "get_info");
}

Info::~Info() {
  if (info_ != MPI_INFO_NULL) MPI_Info_free(&info_);
}

CollectiveFile::CollectiveFile(MpiJob& job, const Location& location, const std::string& name,
                               int mode)
    : job_(job), library_(location.library) {
  const std::string action = ((mode & MPI_MODE_CREATE) != 0 ? "create " : "open ") + name;
  job.collectively([&] {
    check_mpi(library_.open(MPI_COMM_WORLD, name.c_str(), mode, Info(location.hints), &file_),
              action);
  });
}

CollectiveFile::~CollectiveFile() {
  if (file_ != MPI_FILE_NULL && job_.failed_collectively()) library_.close(&file_);
}

Hints CollectiveFile::hints() const {
  const Info info(library_, file_);
  int count = 0;
  MPI_Info_get_nkeys(info, &count);
  Hints hints;
  for (int i = 0; i < count; ++i) {
    std::array<char, MPI_MAX_INFO_KEY + 1> key{};
    std::array<char, MPI_MAX_INFO_VAL + 1> value{};
    int found = 0;
    MPI_Info_get_nthkey(info, i, key.data());
    MPI_Info_get(info, key.data(), MPI_MAX_INFO_VAL, value.data(), &found);
    hints[key.data()] = value.data();
  }
  return hints;
}

void CollectiveFile::close() {
  MPI_File file = std::exchange(file_, MPI_FILE_NULL);
  check_mpi(library_.close(&file), "close");
}

ScratchFile::ScratchFile(MpiJob& job, const Location& location) : job_(job), location_(location) {
  std::string ending = fmt::format("{:016x}", random_id());
  job.broadcast(ending, 0);
  name_ = location.stem + ending;
}

ScratchFile::ScratchFile(MpiJob& job, const Location& location, std::string name)
    : job_(job), location_(location), name_(std::move(name)), may_exist_(true) {}

ScratchFile::~ScratchFile() {
  if (may_exist_ && (job_.rank() == 0 || !job_.failed_collectively())) {
    location_.library.remove(name_.c_str(), Info(location_.hints));
  }
}

CollectiveFile ScratchFile::create() {
  // An open may fail after it has made the file.
  may_exist_ = true;
  try {
    return {job_, location_, name_, MPI_MODE_CREATE | MPI_MODE_EXCL | MPI_MODE_WRONLY};
  } catch (const Error& error) {
    if (error.code() == Code::exists) may_exist_ = false;
    throw;
  }
}

const std::string& ScratchFile::reserve_name() {
  may_exist_ = true;
  return name_;
}

void ScratchFile::remove() {
  may_exist_ = false;
  job_.collectively([&] {
    if (job_.rank() != 0) return;
    check_mpi(location_.library.remove(name_.c_str(), Info(location_.hints)), "delete " + name_);
  });
}

}  // namespace clf::bench
