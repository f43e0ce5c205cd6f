#include "tests/mpi_io/programs/checked_file.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <stdexcept>

namespace clf::test {
namespace {

void check(int status) {
  if (status == MPI_SUCCESS) return;
  char text[MPI_MAX_ERROR_STRING] = "";
  int length = 0;
  MPI_Error_string(status, text, &length);
  throw std::runtime_error(text);
}

void require_equal(std::string_view what, int64_t got, int64_t expected) {
  if (got != expected)
    throw std::runtime_error(fmt::format("{} is {}, not {}", what, got, expected));
}

int call(MPI_File file, Direction direction, bool collective, const Access& access, void* base,
         MPI_Datatype type, MPI_Status* status) {
  const int count = access.count;
  const MPI_Offset at = access.position;
  if (access.by_file_pointer) {
    return direction == Direction::read
               ? (collective ? MPI_File_read_all : MPI_File_read)(file, base, count, type, status)
               : (collective ? MPI_File_write_all : MPI_File_write)(file, base, count, type,
                                                                    status);
  }
  return direction == Direction::read ? (collective ? MPI_File_read_at_all : MPI_File_read_at)(
                                            file, at, base, count, type, status)
                                      : (collective ? MPI_File_write_at_all : MPI_File_write_at)(
                                            file, at, base, count, type, status);
}

// The memory type moved to the address `base`, with the extent that it had.
Type absolute(const Type& memory, const void* base) {
  MPI_Aint address = 0;
  MPI_Get_address(base, &address);
  return resized(address + memory.lower(), memory.extent(), hindexed_block(1, {address}, memory));
}

}  // namespace

void Log::add(const std::string& line) {
  held_ += fmt::format("{}{}\n", prefix_, line);
  if (at_once_) print();
}

void Log::print() {
  fmt::print(stderr, "{}", held_);
  held_.clear();
}

void require_same_bytes(std::string_view what, const std::string& got,
                        const std::string& expected) {
  require_equal(fmt::format("the size of {}", what), std::ssize(got), std::ssize(expected));
  if (got == expected) return;
  std::vector<size_t> wrong;
  for (size_t i = 0; i < got.size(); ++i) {
    if (got[i] != expected[i]) wrong.push_back(i);
  }
  const size_t first = wrong.front();
  throw std::runtime_error(
      fmt::format("{} of the {} bytes of {} are wrong, from {} ({:#x}, not {:#x}) to {}",
                  wrong.size(), got.size(), what, first, static_cast<uint8_t>(got[first]),
                  static_cast<uint8_t>(expected[first]), wrong.back()));
}

CheckedFile::CheckedFile(MPI_Comm group, const std::string& name, int mode, const Hints& hints,
                         Log& log)
    : log_(log) {
  log_.add(fmt::format("open {} in mode {} with {}", name, mode, hints));
  MPI_Info info = MPI_INFO_NULL;
  MPI_Info_create(&info);
  for (const auto& [key, value] : hints) MPI_Info_set(info, key.c_str(), value.c_str());
  const int status = MPI_File_open(group, name.c_str(), mode, info, &file_);
  MPI_Info_free(&info);
  check(status);
}

void CheckedFile::close() {
  log_.add("close");
  check(MPI_File_close(&file_));
}

void CheckedFile::set_hint(const std::string& key, const std::string& value) {
  log_.add(fmt::format("set_info {}={}", key, value));
  MPI_Info info = MPI_INFO_NULL;
  MPI_Info_create(&info);
  MPI_Info_set(info, key.c_str(), value.c_str());
  check(MPI_File_set_info(file_, info));
  MPI_Info_free(&info);
}

void CheckedFile::set_atomicity(bool atomic) {
  log_.add(fmt::format("set_atomicity {}", atomic));
  check(MPI_File_set_atomicity(file_, atomic ? 1 : 0));
}

void CheckedFile::sync() {
  log_.add("sync");
  check(MPI_File_sync(file_));
}

void CheckedFile::set_size(int64_t size) {
  log_.add(fmt::format("set the size to {}", size));
  check(MPI_File_set_size(file_, size));
}

void CheckedFile::preallocate(int64_t size) {
  log_.add(fmt::format("preallocate {}", size));
  check(MPI_File_preallocate(file_, size));
}

void CheckedFile::require_size(int64_t expected) {
  MPI_Offset size = 0;
  check(MPI_File_get_size(file_, &size));
  require_equal("the file's size", size, expected);
}

void CheckedFile::set_view(const View& view) {
  log_.add("view: " + view.text());
  check(MPI_File_set_view(file_, view.displacement, view.etype.handle(), view.filetype.handle(),
                          "native", MPI_INFO_NULL));
  view_ = view;
  pointer_ = 0;
  require_pointer();
}

void CheckedFile::seek_to_end(int64_t size) {
  log_.add(fmt::format("seek to the end, at offset {}", size));
  check(MPI_File_seek(file_, 0, MPI_SEEK_END));
  // The first etype that starts after the file's last byte.
  const int64_t unit = view_->etype.size();
  pointer_ = (view_->index_reaching(size) + unit - 1) / unit;
  require_pointer();
}

void CheckedFile::transfer(Direction direction, bool collective, const Access& access,
                           Buffer& buffer, int64_t expected) {
  if (access.by_file_pointer && pointer_ != access.position) {
    seek(access.position, pointer_ && access.noise % 2 == 0);
  }
  log_.add(fmt::format("{} {} of {}", collective ? "collective" : "independent",
                       direction == Direction::read ? "read" : "write", access.text()));
  const Type type = access.from_bottom ? absolute(access.memory, buffer.base()) : access.memory;
  void* const base = access.from_bottom ? MPI_BOTTOM : buffer.base();
  MPI_Status status;
  MPI_Status_set_elements(&status, MPI_BYTE, 12345);
  check(call(file_, direction, collective, access, base, type.handle(), &status));
  MPI_Count moved = 0;
  MPI_Get_elements_x(&status, MPI_BYTE, &moved);
  require_equal("the count in bytes", moved, expected);
  if (access.by_file_pointer) {
    pointer_ = access.position + access.size() / (view_ ? view_->etype.size() : 1);
    if (expected < access.size()) pointer_.reset();
  }
  require_pointer();
}

void CheckedFile::seek(int64_t position, bool relative) {
  log_.add(fmt::format("seek to {}{}", position, relative ? " from the pointer" : ""));
  check(relative ? MPI_File_seek(file_, position - *pointer_, MPI_SEEK_CUR)
                 : MPI_File_seek(file_, position, MPI_SEEK_SET));
  pointer_ = position;
}

void CheckedFile::require_pointer() {
  if (!pointer_ || !view_ || view_->tile.empty()) return;
  MPI_Offset position = 0;
  check(MPI_File_get_position(file_, &position));
  require_equal("the file pointer", position, *pointer_);
  MPI_Offset offset = 0;
  check(MPI_File_get_byte_offset(file_, position, &offset));
  require_equal("the file pointer's offset", offset,
                view_->offset_of(position * view_->etype.size()));
}

}  // namespace clf::test
