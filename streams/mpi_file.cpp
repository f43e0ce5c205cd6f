#include "streams/mpi_file.hpp"

#include <algorithm>

namespace clf::streams {
namespace {

constexpr int64_t max_access = 1 << 30;  // MPI counts with int.

template <typename Byte>
std::span<Byte> part_at(std::span<Byte> bytes, size_t at) {
  const std::span<Byte> rest = bytes.subspan(std::min(at, bytes.size()));
  return rest.first(std::min<size_t>(max_access, rest.size()));
}

// The program may have made file errors fatal. A new file inherits the handler in force.
class ReturningErrors : boost::noncopyable {
 public:
  ReturningErrors() {
    MPI_File_get_errhandler(MPI_FILE_NULL, &previous_);
    if (previous_ != MPI_ERRORS_RETURN) MPI_File_set_errhandler(MPI_FILE_NULL, MPI_ERRORS_RETURN);
  }
  ~ReturningErrors() {
    if (previous_ != MPI_ERRORS_RETURN) MPI_File_set_errhandler(MPI_FILE_NULL, previous_);
    MPI_Errhandler_free(&previous_);
  }

 private:
  MPI_Errhandler previous_ = MPI_ERRHANDLER_NULL;
};

}  // namespace

MpiFile::MpiFile(ErrorPropagatingGroup& group, std::string name, const char* role)
    : group_(group), name_(std::move(name)), role_(role) {}

void MpiFile::check(int result, const char* action) const {
  if (result != MPI_SUCCESS) check_mpi(result, fmt::format("cannot {} {}", action, role_));
}

void MpiFile::check_moved(int result, const MPI_Status& status, int size, bool writing) const {
  check(result, writing ? "write" : "read");
  int moved = 0;
  if (size > 0) MPI_Get_count(&status, MPI_BYTE, &moved);
  if (moved == size) return;
  if (writing) fail(Code::io, "only {} of {} bytes were written to {}", moved, size, role_);
  fail(Code::damaged, "{} is truncated", role_);
}

void MpiFile::open(int mode, MPI_Info hints) {
  const ReturningErrors returning;
  const int result = MPI_File_open(group_.comm(), name_.c_str(), mode, hints, &file_);
  if (result == MPI_SUCCESS) return;
  file_ = MPI_FILE_NULL;
  int error_class = 0;
  MPI_Error_class(result, &error_class);
  // An open fails on all ranks, but with some hints only those that tried it know why.
  if (group_.any(error_class == MPI_ERR_NO_SUCH_FILE)) error_class = MPI_ERR_NO_SUCH_FILE;
  if (error_class == MPI_ERR_NO_SUCH_FILE && (mode & MPI_MODE_CREATE) == 0) return;
  // ROMIO hands rank 0's code to the other ranks, where MPICH has no message for it.
  group_.attempt([&] { check(group_.rank() == 0 ? result : error_class, "open"); });
}

void MpiFile::close() {
  if (!is_open()) return;
  const int result = MPI_File_close(&file_);
  file_ = MPI_FILE_NULL;
  group_.attempt([&] { check(result, "close"); });
}

void MpiFile::resize(int64_t size) {
  const int result = MPI_File_set_size(file_, size);
  group_.attempt([&] { check(result, "resize"); });
}

void MpiFile::sync() {
  const int result = MPI_File_sync(file_);
  group_.attempt([&] { check(result, "sync"); });
}

void MpiFile::begin_write() {
  if (!was_written_ && before_first_write_) before_first_write_();
  was_written_ = true;
}

void MpiFile::write_all(int64_t offset, ByteSpan bytes, int64_t largest) {
  group_.attempt([&] { begin_write(); });
  for (int64_t at = 0; at < largest; at += max_access) {
    const ByteSpan part = group_.failure() ? ByteSpan() : part_at(bytes, at);
    const auto size = static_cast<int>(part.size());
    MPI_Status status{};
    const int result =
        MPI_File_write_at_all(file_, offset + at, part.data(), size, MPI_BYTE, &status);
    group_.attempt([&] { check_moved(result, status, size, true); });
  }
}

void MpiFile::read_all(int64_t offset, std::span<std::byte> bytes, int64_t largest) {
  for (int64_t at = 0; at < largest; at += max_access) {
    const auto part = group_.failure() ? std::span<std::byte>() : part_at(bytes, at);
    const auto size = static_cast<int>(part.size());
    MPI_Status status{};
    const int result =
        MPI_File_read_at_all(file_, offset + at, part.data(), size, MPI_BYTE, &status);
    group_.attempt([&] { check_moved(result, status, size, false); });
  }
}

int64_t MpiFile::size() const {
  MPI_Offset size = 0;
  check(MPI_File_get_size(file_, &size), "measure");
  return size;
}

void MpiFile::write(int64_t offset, ByteSpan bytes) {
  begin_write();
  for (int64_t at = 0; at < std::ssize(bytes); at += max_access) {
    const auto size = static_cast<int>(part_at(bytes, at).size());
    MPI_Status status{};
    const int result = MPI_File_write_at(file_, offset + at, &bytes[at], size, MPI_BYTE, &status);
    check_moved(result, status, size, true);
  }
}

void MpiFile::read(int64_t offset, std::span<std::byte> bytes) const {
  for (int64_t at = 0; at < std::ssize(bytes); at += max_access) {
    const auto size = static_cast<int>(part_at(bytes, at).size());
    MPI_Status status{};
    const int result = MPI_File_read_at(file_, offset + at, &bytes[at], size, MPI_BYTE, &status);
    check_moved(result, status, size, false);
  }
}

Bytes MpiFile::read(int64_t offset, int64_t size) const {
  Bytes bytes(size);
  read(offset, bytes);
  return bytes;
}

bool try_to_remove(const std::string& name, MPI_Info hints) {
  const ReturningErrors returning;
  return MPI_File_delete(name.c_str(), hints) == MPI_SUCCESS;
}

}  // namespace clf::streams
