#include "adio_clf/driver.hpp"

#include "adio_clf/romio_methods.hpp"
#include "mpi_io/datatype/kept_type.hpp"
#include "mpi_io/pmpi/requests.hpp"

namespace clf {
namespace {

// The table of a handle that is being opened. It brings OpenColl the selection, which cannot pass
// as hints: into those ROMIO mixes its own reading of the hints file, which knows no encodings,
// comments after a value or CRLF.
struct OpeningTable : ADIOI_Fns {
  const Selection& selection;
};

GroupFile& file_of(ADIO_File handle) {
  return *static_cast<GroupFile*>(handle->fs_ptr);
}

// ROMIO's first call, before the file is open. An error here would be dropped.
void prepare_handle(ADIO_File handle) {
  PMPI_Info_create(&handle->info);
  // With these, ROMIO neither chooses aggregators nor allocates a collective buffer.
  handle->hints->cb_nodes = 1;
  handle->hints->ranklist = static_cast<int*>(ADIOI_Calloc(1, sizeof(int)));
  handle->hints->cb_buffer_size = 1;
}

void set_info(ADIO_File handle, MPI_Info info, int* code) {
  *code = outside_romio([&] {
    if (handle->fs_ptr == nullptr) return prepare_handle(handle);
    file_of(handle).set_hints(info);
    replace_info(handle->info, file_of(handle).hints_in_effect());
  });
}

void open_collective(ADIO_File handle, int, int mode, int* code) {
  *code = outside_romio([&] {
    const Selection& selection = static_cast<OpeningTable*>(handle->fns)->selection;
    handle->fns = &clf_operations;
    auto file = GroupFile::open(handle, handle->comm, selection, mode, make_romio_methods);
    replace_info(handle->info, file->hints_in_effect());
    handle->fs_ptr = file.release();
    // The file deletes itself, where ROMIO would do so early and drop an error.
    mark_open(handle, mode & ~MPI_MODE_DELETE_ON_CLOSE);
  });
}

void close(ADIO_File handle, int* code) {
  *code = outside_romio([&] {
    const std::unique_ptr<GroupFile> file(&file_of(handle));
    handle->fs_ptr = nullptr;
    handle->is_open = 0;
    file->close();
  });
}

// The entries for data differ in how they count an offset and whether they are collective.
enum class Entry : uint8_t { contiguous, strided, collective };

template <Direction direction>
using Buffer = std::conditional_t<direction == Direction::write, const void*, void*>;

// The handle's etype_size stays 1, so a byte offset is the displacement plus the position.
template <Direction direction, Entry entry>
DataArguments arguments_of(ADIO_File handle, const void* buffer, AdioCount count, MPI_Datatype type,
                           int pointer, ADIO_Offset offset) {
  if (pointer == ADIO_INDIVIDUAL) {
    return {direction, Start::individual_pointer, 0, buffer, count, type};
  }
  const int64_t position = entry == Entry::contiguous ? offset - handle->disp : offset;
  return {direction, Start::position, position, buffer, count, type};
}

template <Direction direction, Entry entry>
void blocking(ADIO_File handle, Buffer<direction> buffer, AdioCount count, MPI_Datatype type,
              int pointer, ADIO_Offset offset, ADIO_Status* status, int* code) {
  int64_t moved = 0;
  *code = outside_romio([&] {
    const auto arguments =
        arguments_of<direction, entry>(handle, buffer, count, type, pointer, offset);
    DataCalls& calls = file_of(handle).data_calls();
    moved = entry == Entry::collective ? calls.collective(arguments) : calls.independent(arguments);
  });
  MPIR_Status_set_bytes(status, type, moved);
}

template <Direction direction, Entry entry>
void nonblocking(ADIO_File handle, Buffer<direction> buffer, AdioCount count, MPI_Datatype type,
                 int pointer, ADIO_Offset offset, ADIO_Request* request, int* code) {
  *request = MPI_REQUEST_NULL;
  *code = outside_romio([&] {
    const auto arguments =
        arguments_of<direction, entry>(handle, buffer, count, type, pointer, offset);
    GroupFile& file = file_of(handle);
    DataCalls& calls = file.data_calls();
    *request = make_request(entry == Entry::collective ? calls.nonblocking_collective(arguments)
                                                       : calls.nonblocking_independent(arguments),
                            file);
  });
}

ADIO_Offset seek(ADIO_File handle, ADIO_Offset offset, int whence, int* code) {
  ADIO_Offset position = -1;
  *code = outside_romio([&] {
    file_of(handle).seek(offset, whence);
    position = file_of(handle).position();
  });
  return position;
}

void control(ADIO_File handle, int command, ADIO_Fcntl_t* arguments, int* code) {
  *code = outside_romio([&] {
    GroupFile& file = file_of(handle);
    switch (command) {
      case ADIO_FCNTL_GET_FSIZE:
        arguments->fsize = 0;  // ROMIO hands it out after a failure too.
        arguments->fsize = file.size();
        return;
      case ADIO_FCNTL_SET_DISKSPACE:
        return file.preallocate(arguments->diskspace);
      case ADIO_FCNTL_SET_ATOMICITY:
        file.set_atomicity(arguments->atomicity != 0);
        return replace_info(handle->info, file.hints_in_effect());
      default:
        throw Error(Code::unsupported, "ROMIO made a request that clf does not know");
    }
  });
}

void flush(ADIO_File handle, int* code) {
  *code = outside_romio([&] { file_of(handle).sync(); });
}

void resize(ADIO_File handle, ADIO_Offset size, int* code) {
  *code = outside_romio([&] { file_of(handle).resize(size); });
}

// Without ADIO_SHARED_FP, ROMIO makes no hidden file. The shared-pointer calls do not reach it.
int has_feature(ADIO_File, int feature) {
  return feature == ADIO_SCALABLE_OPEN || feature == ADIO_SCALABLE_RESIZE ||
         feature == ADIO_IMMEDIATELY_VISIBLE;
}

constexpr Direction in = Direction::read;
constexpr Direction out = Direction::write;

}  // namespace

// Open and SetLock are left out: they serve deferred opening and locking, which has_feature denies.
// So is Delete, which gets a name but not the service that it belongs to.
ADIOI_Fns clf_operations{
    .ADIOI_xxx_OpenColl = open_collective,
    .ADIOI_xxx_ReadContig = blocking<in, Entry::contiguous>,
    .ADIOI_xxx_WriteContig = blocking<out, Entry::contiguous>,
    .ADIOI_xxx_ReadStridedColl = blocking<in, Entry::collective>,
    .ADIOI_xxx_WriteStridedColl = blocking<out, Entry::collective>,
    .ADIOI_xxx_SeekIndividual = seek,
    .ADIOI_xxx_Fcntl = control,
    .ADIOI_xxx_SetInfo = set_info,
    .ADIOI_xxx_ReadStrided = blocking<in, Entry::strided>,
    .ADIOI_xxx_WriteStrided = blocking<out, Entry::strided>,
    .ADIOI_xxx_Close = close,
    .ADIOI_xxx_IreadContig = nonblocking<in, Entry::contiguous>,
    .ADIOI_xxx_IwriteContig = nonblocking<out, Entry::contiguous>,
    .ADIOI_xxx_ReadDone = ADIOI_FAKE_IODone,
    .ADIOI_xxx_WriteDone = ADIOI_FAKE_IODone,
    .ADIOI_xxx_ReadComplete = ADIOI_FAKE_IOComplete,
    .ADIOI_xxx_WriteComplete = ADIOI_FAKE_IOComplete,
    .ADIOI_xxx_IreadStrided = nonblocking<in, Entry::strided>,
    .ADIOI_xxx_IwriteStrided = nonblocking<out, Entry::strided>,
    .ADIOI_xxx_Flush = flush,
    .ADIOI_xxx_Resize = resize,
    .ADIOI_xxx_Feature = has_feature,
    .fsname = "clf",
    .ADIOI_xxx_IreadStridedColl = nonblocking<in, Entry::collective>,
    .ADIOI_xxx_IwriteStridedColl = nonblocking<out, Entry::collective>,
};

OpenedHandle open_file(MPI_Comm comm, const Selection& selection, int mode) {
  OpeningTable table{clf_operations, selection};
  return open_handle(comm, selection.name, table, mode, {});
}

GroupFile* clf_file(MPI_File handle) {
  const bool ours = handle != MPI_FILE_NULL && handle->cookie == ADIOI_FILE_COOKIE &&
                    handle->fns == &clf_operations;
  return ours ? static_cast<GroupFile*>(handle->fs_ptr) : nullptr;
}

// is_external32 stays 0 and etype_size 1: the file converts and counts by itself, as ROMIO takes
// every type to be as large in external32 as in memory.
void set_view(ADIO_File handle, const ViewArguments& arguments, MPI_Info info, int* code) {
  *code = outside_romio([&] {
    GroupFile& file = file_of(handle);
    const std::shared_ptr<const File> before = file.setting(&AccessPlan::file);
    file.set_view(arguments, info);
    handle->disp = file.setting(&AccessPlan::view)->displacement();
    free_kept_type(std::exchange(handle->etype, keep_type(arguments.etype)));
    free_kept_type(std::exchange(handle->filetype, keep_type(arguments.filetype)));
    if (info != MPI_INFO_NULL || file.setting(&AccessPlan::file) != before)
      replace_info(handle->info, file.hints_in_effect());
  });
}

}  // namespace clf
