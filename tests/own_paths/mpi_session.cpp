#include "tests/own_paths/mpi_session.hpp"

#include <fmt/core.h>

#include <array>

namespace clf::test {
namespace {

// For each rank. Without sieving, stock ROMIO makes a system call for each piece.
constexpr int most_pieces = 500;

std::string outcome(int code) {
  int error_class = 0;
  MPI_Error_class(code, &error_class);
  if (error_class == MPI_SUCCESS) return "";
  if (error_class == MPI_ERR_NO_SUCH_FILE) return "no such file";
  if (error_class == MPI_ERR_FILE_EXISTS) return "file exists";
  std::array<char, MPI_MAX_ERROR_STRING> text{};
  int length = 0;
  MPI_Error_string(code, text.data(), &length);
  return text.data();
}

int count_of(const MPI_Status& status) {
  int count = 0;
  MPI_Get_count(&status, MPI_BYTE, &count);
  return count;
}

std::string describe_mode(int mode) {
  std::string text;
  for (const auto& [flag, word] : {std::pair{MPI_MODE_RDONLY, "rdonly"},
                                   {MPI_MODE_WRONLY, "wronly"},
                                   {MPI_MODE_RDWR, "rdwr"},
                                   {MPI_MODE_CREATE, "create"},
                                   {MPI_MODE_EXCL, "excl"},
                                   {MPI_MODE_APPEND, "append"},
                                   {MPI_MODE_DELETE_ON_CLOSE, "delete_on_close"}}) {
    if ((mode & flag) != 0) text += fmt::format(" {}", word);
  }
  return text;
}

// How a rank moves its pieces, from the start of its view.
enum class Form { at, at_all, pointer, pointer_all, nonblocking, nonblocking_all, split };
constexpr auto form_names = std::to_array(
    {"at", "at_all", "by pointer", "all by pointer", "nonblocking", "all nonblocking", "split"});

int finish(int posted, MPI_Request& request, MPI_Status& status) {
  return posted != MPI_SUCCESS ? posted : MPI_Wait(&request, &status);
}

int write_in(Form form, MPI_File file, const std::string& bytes, MPI_Status& status) {
  const char* const data = bytes.data();
  const int count = static_cast<int>(bytes.size());
  MPI_Request request = MPI_REQUEST_NULL;
  switch (form) {
    case Form::at:
      return MPI_File_write_at(file, 0, data, count, MPI_BYTE, &status);
    case Form::at_all:
      return MPI_File_write_at_all(file, 0, data, count, MPI_BYTE, &status);
    case Form::pointer:
      return MPI_File_write(file, data, count, MPI_BYTE, &status);
    case Form::pointer_all:
      return MPI_File_write_all(file, data, count, MPI_BYTE, &status);
    case Form::nonblocking:
      return finish(MPI_File_iwrite_at(file, 0, data, count, MPI_BYTE, &request), request, status);
    case Form::nonblocking_all:
      return finish(MPI_File_iwrite_all(file, data, count, MPI_BYTE, &request), request, status);
    case Form::split:
      break;
  }
  const int begun = MPI_File_write_all_begin(file, data, count, MPI_BYTE);
  return begun != MPI_SUCCESS ? begun : MPI_File_write_all_end(file, data, &status);
}

int read_in(Form form, MPI_File file, std::string& bytes, MPI_Status& status) {
  char* const data = bytes.data();
  const int count = static_cast<int>(bytes.size());
  MPI_Request request = MPI_REQUEST_NULL;
  switch (form) {
    case Form::at:
      return MPI_File_read_at(file, 0, data, count, MPI_BYTE, &status);
    case Form::at_all:
      return MPI_File_read_at_all(file, 0, data, count, MPI_BYTE, &status);
    case Form::pointer:
      return MPI_File_read(file, data, count, MPI_BYTE, &status);
    case Form::pointer_all:
      return MPI_File_read_all(file, data, count, MPI_BYTE, &status);
    case Form::nonblocking:
      return finish(MPI_File_iread_at(file, 0, data, count, MPI_BYTE, &request), request, status);
    case Form::nonblocking_all:
      return finish(MPI_File_iread_all(file, data, count, MPI_BYTE, &request), request, status);
    case Form::split:
      break;
  }
  const int begun = MPI_File_read_all_begin(file, data, count, MPI_BYTE);
  return begun != MPI_SUCCESS ? begun : MPI_File_read_all_end(file, data, &status);
}

}  // namespace

void mpi_delete(Play& play, const Name& name) {
  play.on_rank(play.draw_namer(), "MPI_File_delete " + name.spelling,
               [&] { return outcome(MPI_File_delete(name.spelling.c_str(), MPI_INFO_NULL)); });
}

MpiSession::MpiSession(Play& play, Name name, int mode)
    : play_(play), name_(std::move(name)), mode_(mode) {
  play.on_all("MPI_File_open " + name_.spelling + describe_mode(mode), [&] {
    MPI_Info hints = MPI_INFO_NULL;
    MPI_Info_create(&hints);
    if (play.rules.avoid_sieving) {
      MPI_Info_set(hints, "romio_ds_write", "disable");
      MPI_Info_set(hints, "romio_cb_write", "disable");
    }
    const int opened = MPI_File_open(play.group, name_.spelling.c_str(), mode, hints, &file_);
    MPI_Info_free(&hints);
    if (opened != MPI_SUCCESS) return outcome(opened);
    MPI_Offset size = 0, position = 0;
    const int sized = MPI_File_get_size(file_, &size);
    MPI_File_get_position(file_, &position);
    size_ = size;
    return fmt::format("size {}, position {}{}", size, position, outcome(sized));
  });
  // A rank with a wrong size has logged it, and must still make the same draws as the others.
  MPI_Bcast(&size_, 1, MPI_INT64_T, 0, play.group);
  if (is_open() && (mode & MPI_MODE_RDONLY) == 0) play.note_write(name_, play.size == 1);
}

MpiSession::~MpiSession() {
  if (is_open()) play_.on_all("close", [&] { return outcome(MPI_File_close(&file_)); });
}

void MpiSession::random_call() {
  if ((mode_ & MPI_MODE_RDONLY) != 0) return play_.random.one_in(4) ? read_to_the_end() : read();
  const bool readable = (mode_ & MPI_MODE_RDWR) != 0;
  switch (play_.random.below(16)) {
    case 0:
    case 1:
      return write_shared();
    case 2:
      return sync();
    case 3:
      return set_size(play_.random.between(0, size_ + play_.rules.largest / 4));
    case 4:
      return readable ? preallocate() : write();
    case 5:
    case 6:
      return set_atomicity();
    case 7:
      return get_size();
    case 8:
    case 9:
      return readable ? read() : write();
    case 10:
      return readable ? read_to_the_end() : write();
    default:
      return write();
  }
}

MpiSession::Region MpiSession::draw_region(int64_t most) {
  SeededRandom& random = play_.random;
  const int64_t share = std::max<int64_t>(most / play_.size, 1);
  const int64_t bytes = random.one_in(3) ? random.between(1, share) : random.magnitude(share);
  const int count = static_cast<int>(random.between(1, std::min<int64_t>(bytes, most_pieces)));
  if (random.one_in(4)) return {.piece = static_cast<int>(bytes)};
  return {.piece = static_cast<int>(bytes / count), .count = count};
}

// Starts behind the writes that are not synced, unless it syncs them.
int64_t MpiSession::draw_start() {
  SeededRandom& random = play_.random;
  if (random.one_in(5)) settle();
  const int64_t least = unsynced_end_.value_or(0);
  if ((mode_ & MPI_MODE_APPEND) != 0) return std::max(least, size_);
  if (random.one_in(2)) return least;
  return least + random.magnitude(std::max(size_ - least, play_.rules.largest / 2));
}

void MpiSession::set_view(const Region& region, int position) {
  const MPI_Aint step = region.piece + region.gap;
  MPI_Datatype pieces = MPI_DATATYPE_NULL;
  MPI_Type_create_hvector(region.count, region.piece, step * play_.size, MPI_BYTE, &pieces);
  MPI_Type_commit(&pieces);
  MPI_File_set_view(file_, region.start + position * step, MPI_BYTE, pieces, "native",
                    MPI_INFO_NULL);
  MPI_Type_free(&pieces);
}

void MpiSession::write() {
  Region region = draw_region(play_.rules.largest);
  region.start = draw_start();
  if (play_.random.one_in(3)) region.gap = static_cast<int>(play_.random.magnitude(300));
  const size_t form = play_.random.below(form_names.size());
  const uint64_t seed = play_.random.bits() + play_.rank;
  play_.on_all(fmt::format("write {}: {} pieces of {} with gaps of {}, from {}", form_names[form],
                           region.count, region.piece, region.gap, region.start),
               [&] {
                 set_view(region, play_.rank);
                 MPI_Status status{};
                 const std::string bytes = make_bytes(seed, int64_t{region.count} * region.piece);
                 return outcome(write_in(static_cast<Form>(form), file_, bytes, status));
               });
  unsynced_end_ = region.end(play_.size);
  size_ = std::max(size_, *unsynced_end_);
  if ((mode_ & MPI_MODE_RDWR) != 0 && play_.random.one_in(4)) read_region(region, atomic_ ? 1 : 0);
}

// Each rank reads the pieces of the rank that is `shift` further on.
void MpiSession::read_region(const Region& region, int shift) {
  const size_t form = play_.random.below(form_names.size());
  play_.on_all(fmt::format("read {}: {} pieces of {} with gaps of {}, from {}", form_names[form],
                           region.count, region.piece, region.gap, region.start),
               [&] {
                 set_view(region, (play_.rank + shift) % play_.size);
                 MPI_Status status{};
                 std::string bytes(int64_t{region.count} * region.piece, '?');
                 const int code = read_in(static_cast<Form>(form), file_, bytes, status);
                 return digest(bytes) + outcome(code);
               });
}

void MpiSession::read() {
  if (size_ < play_.size) return read_to_the_end();
  settle();
  Region region = draw_region(size_);
  region.start = play_.random.between(0, size_ - region.end(play_.size));
  read_region(region, 0);
}

void MpiSession::read_to_the_end() {
  settle();
  const int64_t start = play_.random.one_in(2) ? 0 : play_.random.between(0, size_);
  play_.on_all(fmt::format("read from {} past the end", start), [&] {
    MPI_File_set_view(file_, start, MPI_BYTE, MPI_BYTE, "native", MPI_INFO_NULL);
    MPI_Status status{};
    std::string bytes(size_ - start + 100, '?');
    const int code = read_in(Form::at, file_, bytes, status);
    return code != MPI_SUCCESS ? outcome(code) : digest(bytes.substr(0, count_of(status)));
  });
}

// Unless they are ordered, all ranks write the same record, so that their order does not matter.
void MpiSession::write_shared() {
  const int64_t start = draw_start();
  const int record = static_cast<int>(play_.random.magnitude(play_.rules.largest / 16));
  const bool ordered = play_.random.one_in(2);
  const std::string bytes = make_bytes(play_.random.bits() + (ordered ? play_.rank : 0), record);
  play_.on_all(fmt::format("write {}: {} bytes a rank, from {}", ordered ? "ordered" : "shared",
                           record, start),
               [&] {
                 MPI_File_set_view(file_, start, MPI_BYTE, MPI_BYTE, "native", MPI_INFO_NULL);
                 MPI_Barrier(play_.group);
                 MPI_Status status{};
                 const int code = (ordered ? MPI_File_write_ordered : MPI_File_write_shared)(
                     file_, bytes.data(), record, MPI_BYTE, &status);
                 MPI_Barrier(play_.group);
                 MPI_Offset position = 0;
                 MPI_File_get_position_shared(file_, &position);
                 return fmt::format("shared position {}{}", position, outcome(code));
               });
  unsynced_end_ = start + int64_t{record} * play_.size;
  size_ = std::max(size_, *unsynced_end_);
}

void MpiSession::set_size(int64_t size) {
  settle();
  play_.on_all(fmt::format("set_size {}", size),
               [&] { return outcome(MPI_File_set_size(file_, size)); });
  size_ = size;
}

void MpiSession::preallocate() {
  settle();
  const int64_t size = play_.random.between(1, size_ + play_.rules.largest / 4);
  play_.on_all(fmt::format("preallocate {}", size),
               [&] { return outcome(MPI_File_preallocate(file_, size)); });
  size_ = std::max(size_, size);
}

void MpiSession::set_atomicity() {
  settle();
  atomic_ = !atomic_;
  play_.on_all(fmt::format("set_atomicity {}", atomic_),
               [&] { return outcome(MPI_File_set_atomicity(file_, atomic_ ? 1 : 0)); });
}

void MpiSession::get_size() {
  settle();
  play_.on_all("get_size", [&] {
    MPI_Offset size = 0;
    const int code = MPI_File_get_size(file_, &size);
    return fmt::format("size {}{}", size, outcome(code));
  });
}

void MpiSession::sync() {
  if ((mode_ & MPI_MODE_RDONLY) != 0) return;
  play_.on_all("sync, barrier, sync", [&] {
    const std::string first = outcome(MPI_File_sync(file_));
    MPI_Barrier(play_.group);
    return first + outcome(MPI_File_sync(file_));
  });
  unsynced_end_.reset();
}

void MpiSession::settle() {
  if (unsynced_end_ && !atomic_) sync();
  unsynced_end_.reset();
}

}  // namespace clf::test
