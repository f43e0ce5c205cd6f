// Preloaded between clf-bench and MPI-IO. BENCH_INTERPOSE names the way in which it makes the file
// system misbehave, or is "trace" for a log of rank 0's calls on the standard error.
#include <mpi.h>

#include <cstdlib>
#include <fstream>
#include <iostream>
#include <string>
#include <string_view>
#include <vector>

#define EXPORTED extern "C" [[gnu::visibility("default")]]

namespace {

int rank() {
  int rank = 0;
  PMPI_Comm_rank(MPI_COMM_WORLD, &rank);
  return rank;
}

bool wanted(std::string_view behaviour, int on_rank) {
  const char* value = std::getenv("BENCH_INTERPOSE");
  return value != nullptr && value == behaviour && rank() == on_rank;
}

void trace(const std::string& line) {
  if (wanted("trace", 0)) std::cerr << line + '\n';
}

std::string size_of(int count, MPI_Datatype type) {
  MPI_Count size = 0;
  PMPI_Type_size_x(type, &size);
  return std::to_string(count * size);
}

// Marks the type as a library's cache would.
bool seen_before(MPI_Datatype type) {
  static int key = MPI_KEYVAL_INVALID;
  if (key == MPI_KEYVAL_INVALID) {
    PMPI_Type_create_keyval(MPI_TYPE_NULL_COPY_FN, MPI_TYPE_NULL_DELETE_FN, &key, nullptr);
  }
  void* value = nullptr;
  int found = 0;
  PMPI_Type_get_attr(type, key, &value, &found);
  PMPI_Type_set_attr(type, key, nullptr);
  return found != 0;
}

void flip(const void* data, int offset) {
  static_cast<char*>(const_cast<void*>(data))[offset] ^= 1;
}

}  // namespace

EXPORTED int MPI_File_open(MPI_Comm comm, const char* name, int mode, MPI_Info info,
                           MPI_File* file) {
  if ((mode & MPI_MODE_CREATE) != 0) trace(std::string("create ") + name);
  if (wanted("take_the_name", 0)) std::ofstream(name) << "someone else's";
  if (wanted("keep_24_mib", 1)) static const std::vector<char> kept(24 << 20, 1);
  return PMPI_File_open(comm, name, mode, info, file);
}

EXPORTED int MPI_File_set_view(MPI_File file, MPI_Offset displacement, MPI_Datatype etype,
                               MPI_Datatype filetype, const char* representation, MPI_Info info) {
  if (wanted("trace", 0)) trace(seen_before(filetype) ? "old view" : "new view");
  // For `contig`, where the displacement of rank 0 is 0 and that of rank 1 is one rank's size.
  if (wanted("swap_regions", 0)) displacement = 65536;
  if (wanted("swap_regions", 1)) displacement = 0;
  return PMPI_File_set_view(file, displacement, etype, filetype, representation, info);
}

EXPORTED int MPI_File_write_at(MPI_File file, MPI_Offset offset, const void* data, int count,
                               MPI_Datatype type, MPI_Status* status) {
  trace("independent " + size_of(count, type));
  if (wanted("fill_the_disk", 1)) return MPI_ERR_NO_SPACE;
  if (wanted("write_short", 1)) --count;
  if (wanted("write_past_the_end", 1)) PMPI_File_write_at(file, 1 << 20, data, 1, type, status);
  if (wanted("flip_a_written_bit", 1)) flip(data, 5);
  return PMPI_File_write_at(file, offset, data, count, type, status);
}

EXPORTED int MPI_File_write_at_all(MPI_File file, MPI_Offset offset, const void* data, int count,
                                   MPI_Datatype type, MPI_Status* status) {
  trace("collective " + size_of(count, type));
  if (wanted("fill_the_disk", 1)) return MPI_ERR_NO_SPACE;
  if (wanted("borrow_40_mib", 1)) flip(std::vector<char>(40 << 20, 1).data(), 0);
  return PMPI_File_write_at_all(file, offset, data, count, type, status);
}

EXPORTED int MPI_File_set_atomicity(MPI_File file, int flag) {
  trace("atomicity " + std::to_string(flag));
  return PMPI_File_set_atomicity(file, flag);
}

EXPORTED int MPI_File_sync(MPI_File file) {
  trace("sync");
  return PMPI_File_sync(file);
}

EXPORTED int MPI_File_iwrite_at(MPI_File file, MPI_Offset offset, const void* data, int count,
                                MPI_Datatype type, MPI_Request* request) {
  trace("nonblocking " + size_of(count, type));
  if (wanted("fill_the_disk", 0)) return MPI_ERR_NO_SPACE;
  if (wanted("flip_a_written_bit", 0)) flip(data, 5);
  return PMPI_File_iwrite_at(file, offset, data, count, type, request);
}

EXPORTED int MPI_File_read_at_all(MPI_File file, MPI_Offset offset, void* data, int count,
                                  MPI_Datatype type, MPI_Status* status) {
  std::vector<char> elsewhere(wanted("read_elsewhere", 1) ? 1 << 20 : 0);
  void* destination = elsewhere.empty() ? data : elsewhere.data();
  const int result = PMPI_File_read_at_all(file, offset, destination, count, type, status);
  if (wanted("flip_a_read_bit", 1)) flip(data, 5);
  return result;
}
