// The MPI calls that move no data and that ROMIO's upper layer cannot serve on clf: it reads no
// hint to select a driver, flattens views, drops errors, spins, or lets one rank leave a collective
// early. Other files go to ROMIO's version of the call.
#include <cstring>

#include "adio_clf/driver.hpp"
#include "mpi_io/file/real_files.hpp"
#include "mpi_io/runtime/communicators.hpp"

extern "C" {
decltype(PMPI_File_open) romio_File_open;
decltype(PMPI_File_close) romio_File_close;
decltype(PMPI_File_delete) romio_File_delete;
decltype(PMPI_File_set_view) romio_File_set_view;
decltype(PMPI_File_get_view) romio_File_get_view;
decltype(PMPI_File_set_info) romio_File_set_info;
decltype(PMPI_File_set_size) romio_File_set_size;
decltype(PMPI_File_preallocate) romio_File_preallocate;
decltype(PMPI_File_set_atomicity) romio_File_set_atomicity;
decltype(PMPI_File_sync) romio_File_sync;
decltype(PMPI_File_seek) romio_File_seek;
decltype(PMPI_File_get_position) romio_File_get_position;
decltype(PMPI_File_get_byte_offset) romio_File_get_byte_offset;
decltype(PMPI_File_get_atomicity) romio_File_get_atomicity;
decltype(PMPI_File_seek_shared) romio_File_seek_shared;
decltype(PMPI_File_get_position_shared) romio_File_get_position_shared;
decltype(PMPI_File_get_type_extent) romio_File_get_type_extent;
decltype(PMPI_File_get_type_extent_c) romio_File_get_type_extent_c;
}

namespace {

using clf::AccessPlan;
using clf::clf_file;
using clf::clf_operations;
using clf::has_world_model;
using clf::is_intracommunicator;
using clf::outside_romio;
using clf::reporting;
using clf::front::call_error_handler;

// Calls an entry of the function table, and the file's error handler if it fails.
template <typename Entry, typename... Arguments>
int call(Entry entry, MPI_File handle, Arguments... arguments) {
  int code = MPI_SUCCESS;
  entry(handle, arguments..., &code);
  return call_error_handler(handle, code);
}

int64_t extent_in_file(MPI_File handle, MPI_Datatype type) {
  return clf_file(handle)->setting(&AccessPlan::view)->extent_in_file(type);
}

}  // namespace

bool clf::front::create_by_own_io(const std::string& path, int mode, MPI_Info info) {
  const MutexLock lock(quiet_collectives());
  MPI_File file = MPI_FILE_NULL;
  return romio_File_open(quiet_communicator(), path.c_str(), mode, info, &file) == MPI_SUCCESS &&
         romio_File_close(&file) == MPI_SUCCESS;
}

int PMPI_File_open(MPI_Comm comm, const char* filename, int amode, MPI_Info info, MPI_File* fh) {
  *fh = MPI_FILE_NULL;
  std::optional<clf::OpenedHandle> opened;
  int code = outside_romio([&] {
    // ROMIO does not start in a program that has only sessions, and then reports that by itself.
    if (!has_world_model() || !is_intracommunicator(comm)) return;
    if (const auto selection = clf::select_for_open(clf::group_of(comm), filename, info, amode))
      opened = clf::open_file(comm, *selection, amode);
  });
  if (code == MPI_SUCCESS && !opened) {
    code = romio_File_open(comm, filename, amode, info, fh);
  } else {
    if (opened) *fh = opened->handle;
    code = call_error_handler(MPI_FILE_NULL, opened ? opened->code : code);
  }
  // The default handler is libmpich's, which our ROMIO does not see.
  if (code == MPI_SUCCESS && *fh != MPI_FILE_NULL) clf::inherit_error_handler(*fh);
  return code;
}

int PMPI_File_delete(const char* filename, MPI_Info info) {
  bool deleted = false;
  const int code =
      outside_romio([&] { deleted = has_world_model() && clf::delete_if_stored(filename, info); });
  if (code == MPI_SUCCESS && !deleted) return romio_File_delete(filename, info);
  return call_error_handler(MPI_FILE_NULL, code);
}

// The file is closed first, while the handle still has its error handler.
int PMPI_File_close(MPI_File* fh) {
  const int code = clf_file(*fh) ? call(clf_operations.ADIOI_xxx_Close, *fh) : MPI_SUCCESS;
  const int freed = romio_File_close(fh);
  return code == MPI_SUCCESS ? freed : code;
}

int PMPI_File_set_view(MPI_File fh, MPI_Offset disp, MPI_Datatype etype, MPI_Datatype filetype,
                       const char* datarep, MPI_Info info) {
  if (!clf_file(fh)) return romio_File_set_view(fh, disp, etype, filetype, datarep, info);
  return call(clf::set_view, fh, clf::ViewArguments{disp, etype, filetype, datarep}, info);
}

int PMPI_File_get_view(MPI_File fh, MPI_Offset* disp, MPI_Datatype* etype, MPI_Datatype* filetype,
                       char* datarep) {
  const int code = romio_File_get_view(fh, disp, etype, filetype, datarep);
  if (const clf::GroupFile* file = clf_file(fh); file && datarep) {
    const std::string name = file->setting(&AccessPlan::view)->representation();
    std::memcpy(datarep, name.c_str(), name.size() + 1);
  }
  return code;
}

int PMPI_File_set_info(MPI_File fh, MPI_Info info) {
  if (!clf_file(fh)) return romio_File_set_info(fh, info);
  return call(clf_operations.ADIOI_xxx_SetInfo, fh, info);
}

int PMPI_File_set_size(MPI_File fh, MPI_Offset size) {
  if (!clf_file(fh)) return romio_File_set_size(fh, size);
  return call(clf_operations.ADIOI_xxx_Resize, fh, size);
}

int PMPI_File_preallocate(MPI_File fh, MPI_Offset size) {
  if (!clf_file(fh)) return romio_File_preallocate(fh, size);
  ADIO_Fcntl_t arguments{.diskspace = size};
  return call(clf_operations.ADIOI_xxx_Fcntl, fh, ADIO_FCNTL_SET_DISKSPACE, &arguments);
}

int PMPI_File_set_atomicity(MPI_File fh, int flag) {
  if (!clf_file(fh)) return romio_File_set_atomicity(fh, flag);
  ADIO_Fcntl_t arguments{.atomicity = flag};
  return call(clf_operations.ADIOI_xxx_Fcntl, fh, ADIO_FCNTL_SET_ATOMICITY, &arguments);
}

// The handle's own flag stays 0, or ROMIO would make nonblocking calls block.
int PMPI_File_get_atomicity(MPI_File fh, int* flag) {
  const clf::GroupFile* file = clf_file(fh);
  if (!file) return romio_File_get_atomicity(fh, flag);
  *flag = file->setting(&AccessPlan::atomic);
  return MPI_SUCCESS;
}

int PMPI_File_sync(MPI_File fh) {
  if (!clf_file(fh)) return romio_File_sync(fh);
  return call(clf_operations.ADIOI_xxx_Flush, fh);
}

int PMPI_File_seek(MPI_File fh, MPI_Offset offset, int whence) {
  if (!clf_file(fh)) return romio_File_seek(fh, offset, whence);
  return call(clf_operations.ADIOI_xxx_SeekIndividual, fh, offset, whence);
}

int PMPI_File_get_position(MPI_File fh, MPI_Offset* offset) {
  const clf::GroupFile* file = clf_file(fh);
  if (!file) return romio_File_get_position(fh, offset);
  return reporting(fh, [&] { *offset = file->position(); });
}

int PMPI_File_seek_shared(MPI_File fh, MPI_Offset offset, int whence) {
  clf::GroupFile* file = clf_file(fh);
  if (!file) return romio_File_seek_shared(fh, offset, whence);
  return reporting(fh, [&] { file->seek_shared(offset, whence); });
}

int PMPI_File_get_position_shared(MPI_File fh, MPI_Offset* offset) {
  clf::GroupFile* file = clf_file(fh);
  if (!file) return romio_File_get_position_shared(fh, offset);
  return reporting(fh, [&] { *offset = file->shared_position(); });
}

int PMPI_File_get_type_extent(MPI_File fh, MPI_Datatype datatype, MPI_Aint* extent) {
  if (!clf_file(fh)) return romio_File_get_type_extent(fh, datatype, extent);
  return reporting(fh, [&] { *extent = extent_in_file(fh, datatype); });
}

int PMPI_File_get_type_extent_c(MPI_File fh, MPI_Datatype datatype, MPI_Count* extent) {
  if (!clf_file(fh)) return romio_File_get_type_extent_c(fh, datatype, extent);
  return reporting(fh, [&] { *extent = extent_in_file(fh, datatype); });
}

int PMPI_File_get_byte_offset(MPI_File fh, MPI_Offset offset, MPI_Offset* disp) {
  const clf::GroupFile* file = clf_file(fh);
  if (!file) return romio_File_get_byte_offset(fh, offset, disp);
  return reporting(fh, [&] { *disp = file->setting(&AccessPlan::view)->file_offset(offset); });
}
