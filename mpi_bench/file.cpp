#include "mpi_bench/file.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <random>
#include <utility>

#include "base/error.hpp"

namespace clf::bench {
namespace {

Code code_of(int result) {
  int error_class = 0;
  MPI_Error_class(result, &error_class);
  if (error_class == MPI_ERR_FILE_EXISTS) return Code::exists;
  if (error_class == MPI_ERR_NO_SUCH_FILE || error_class == MPI_ERR_BAD_FILE)
    return Code::not_found;
  return Code::io;
}

std::string random_ending() {
  std::random_device random;
  return fmt::format("{:08x}{:08x}", random(), random());
}

}  // namespace

void check_mpi(int result, std::string_view action) {
  if (result == MPI_SUCCESS) return;
  std::array<char, MPI_MAX_ERROR_STRING> text{};
  int length = 0;
  MPI_Error_string(result, text.data(), &length);
  std::ranges::replace(text, '\n', ' ');
  throw Error(code_of(result), text.data()).within(action);
}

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

OpenFile::OpenFile(Group& group, const Place& place, const std::string& name, int mode)
    : group_(group), library_(place.library) {
  const std::string action = ((mode & MPI_MODE_CREATE) != 0 ? "create " : "open ") + name;
  group.together([&] {
    check_mpi(library_.open(MPI_COMM_WORLD, name.c_str(), mode, Info(place.hints), &file_), action);
  });
}

OpenFile::~OpenFile() {
  if (file_ != MPI_FILE_NULL && group_.failed_together()) library_.close(&file_);
}

Hints OpenFile::hints() const {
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

void OpenFile::close() {
  MPI_File file = std::exchange(file_, MPI_FILE_NULL);
  check_mpi(library_.close(&file), "close");
}

ScratchFile::ScratchFile(Group& group, const Place& place)
    : group_(group), place_(place), name_(place.stem + group.first(random_ending())) {}

ScratchFile::ScratchFile(Group& group, const Place& place, std::string name)
    : group_(group), place_(place), name_(std::move(name)), may_exist_(true) {}

ScratchFile::~ScratchFile() {
  if (may_exist_ && (group_.rank() == 0 || !group_.failed_together())) {
    place_.library.remove(name_.c_str(), Info(place_.hints));
  }
}

OpenFile ScratchFile::create() {
  // An open may fail after it has made the file.
  may_exist_ = true;
  try {
    return {group_, place_, name_, MPI_MODE_CREATE | MPI_MODE_EXCL | MPI_MODE_WRONLY};
  } catch (const Error& error) {
    if (error.code() == Code::exists) may_exist_ = false;
    throw;
  }
}

const std::string& ScratchFile::claim() {
  may_exist_ = true;
  return name_;
}

void ScratchFile::remove() {
  may_exist_ = false;
  group_.together([&] {
    if (group_.rank() != 0) return;
    check_mpi(place_.library.remove(name_.c_str(), Info(place_.hints)), "delete " + name_);
  });
}

}  // namespace clf::bench
