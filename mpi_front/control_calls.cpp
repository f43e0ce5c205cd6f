// The calls on an open file that move no data. Each function has the name and the arguments of its
// MPI call.
#include <cstring>

#include "mpi_front/entries.hpp"

namespace clf::front {
namespace {

void File_get_amode(OpenFile& open, int* mode) {
  result(mode) = open.mode;
}

void File_get_group(OpenFile& open, MPI_Group* group) {
  check_mpi(PMPI_Comm_group(open.comm, &result(group)));
}

void File_get_info(OpenFile& open, MPI_Info* info) {
  result(info) = MPI_INFO_NULL;
  replace_info(*info, open.file->hints_in_effect());
}

void File_set_info(OpenFile& open, MPI_Info info) {
  open.file->set_hints(info);
}

void File_get_atomicity(OpenFile& open, int* flag) {
  result(flag) = open.file->setting(&AccessPlan::atomic);
}

void File_set_atomicity(OpenFile& open, int flag) {
  open.file->set_atomicity(flag != 0);
}

void File_get_size(OpenFile& open, MPI_Offset* size) {
  result(size) = 0;  // For a program that does not look at the error.
  *size = open.file->size();
}

void File_set_size(OpenFile& open, MPI_Offset size) {
  open.file->resize(size);
}

void File_preallocate(OpenFile& open, MPI_Offset size) {
  open.file->preallocate(size);
}

void File_sync(OpenFile& open) {
  open.file->sync();
}

void File_get_position(OpenFile& open, MPI_Offset* position) {
  result(position) = open.file->position();
}

void File_seek(OpenFile& open, MPI_Offset offset, int whence) {
  open.file->seek(offset, whence);
}

void File_get_position_shared(OpenFile& open, MPI_Offset* position) {
  result(position) = open.file->shared_position();
}

void File_seek_shared(OpenFile& open, MPI_Offset offset, int whence) {
  open.file->seek_shared(offset, whence);
}

void File_set_view(OpenFile& open, MPI_Offset displacement, MPI_Datatype etype,
                   MPI_Datatype filetype, const char* representation, MPI_Info info) {
  open.file->set_view({displacement, etype, filetype, representation}, info);
  free_kept_type(std::exchange(open.etype, keep_type(etype)));
  free_kept_type(std::exchange(open.filetype, keep_type(filetype)));
}

// The program frees it, unless it is a named type.
MPI_Datatype committed_copy(MPI_Datatype type) {
  MPI_Datatype copy = keep_type(type);
  if (copy != type) check_mpi(PMPI_Type_commit(&copy));
  return copy;
}

void File_get_view(OpenFile& open, MPI_Offset* displacement, MPI_Datatype* etype,
                   MPI_Datatype* filetype, char* representation) {
  const std::shared_ptr<const FileView> view = open.file->setting(&AccessPlan::view);
  const std::string& name = view->representation();
  std::memcpy(&result(representation), name.c_str(), name.size() + 1);
  result(displacement) = view->displacement();
  result(etype) = committed_copy(open.etype);
  result(filetype) = committed_copy(open.filetype);
}

void File_get_byte_offset(OpenFile& open, MPI_Offset position, MPI_Offset* offset) {
  result(offset) = open.file->setting(&AccessPlan::view)->file_offset(position);
}

template <typename Extent>
void File_get_type_extent(OpenFile& open, MPI_Datatype type, Extent* extent) {
  const std::shared_ptr<const FileView> view = open.file->setting(&AccessPlan::view);
  result(extent) = view->extent_in_file(type);
}

template <auto function>
int control_call(const Call& call) {
  return on_file(call, [&](OpenFile& open) { apply<1>(function, open, call); });
}

}  // namespace

void add_control_calls(Front& front) {
#define CLF_ADD(name) front.entry(CallId::name) = control_call<name>;
  CLF_CONTROL_CALLS(CLF_ADD)
  front.entry(CallId::File_get_type_extent) = control_call<File_get_type_extent<MPI_Aint>>;
  front.entry(CallId::File_get_type_extent_c) = control_call<File_get_type_extent<MPI_Count>>;
}

}  // namespace clf::front
