// The calls that open, close and delete files.
#include <algorithm>

#include "base/text.hpp"
#include "base/warning.hpp"
#include "mpi_front/entries.hpp"
#include "mpi_io/file/forced_file_system.hpp"
#include "mpi_io/file/real_files.hpp"
#include "mpi_io/runtime/communicators.hpp"

namespace clf::front {
namespace {

bool is_meant_for_clf(const char* name, MPI_Info info) {
  bool meant = false;
  ignore_errors([&] { meant = asks_for_clf(name, read_info(info)); });
  return meant;
}

// For a call that names a file which is left to the MPI. The prefix "ufs:" keeps a file from going
// to clf, but Open MPI's own I/O would take it for a part of the name. Where it did not do that
// work, it stays, as it would without clf.
int pass_name_on(Call call, const char* name, MPI_Info info) {
  constexpr std::string_view prefix = "ufs:";
  if (loaded_abi() == MpiAbi::openmpi && name && to_lower(name).starts_with(prefix) &&
      is_meant_for_clf(name + prefix.size(), info)) {
    *std::ranges::find(call.arguments, reinterpret_cast<preload::Word>(name)) += prefix.size();
  }
  return mpis_own_code(hiding_clf_from_romio([&] { return call.pass_on(); }));
}

// clf's calls need MPI_COMM_SELF, and so does an error handler.
int without_world_model(const Call& call, const char* name, MPI_Info info) {
  if (!is_meant_for_clf(name, info)) return pass_name_on(call, name, info);
  warn_once(
      "a file selects clf, but MPI is not initialized; clf needs MPI_Init, not only a session");
  return MPI_ERR_OTHER;
}

// Collective.
MPI_File open_on_clf(MPI_Comm comm, const Selection& selection, int mode) {
  Handle::Owner handle;
  FirstError taking;
  taking.run([&] { handle = Handle::take(); });
  auto opened = std::make_unique<OpenFile>(duplicate_for_file(comm, taking), mode);
  opened->file = GroupFile::open(handle->value(), opened->comm, selection, mode, nullptr);
  handle->hold(std::move(opened));
  return handle.release()->value();
}

int open(const Call& call, MPI_Comm comm, const char* name, int mode, MPI_Info info,
         MPI_File* handle) {
  if (handle == nullptr) return pass_name_on(call, name, info);
  *handle = MPI_FILE_NULL;
  if (!has_world_model()) return without_world_model(call, name, info);
  const int code = guarded([&] {
    if (!is_intracommunicator(comm)) return;
    if (const auto selection = select_for_open(group_of(comm), name, info, mode))
      *handle = open_on_clf(comm, *selection, mode);
  });
  if (code == MPI_SUCCESS && *handle == MPI_FILE_NULL) return pass_name_on(call, name, info);
  return call_error_handler(MPI_FILE_NULL, code);
}

int remove(const Call& call, const char* name, MPI_Info info) {
  if (!has_world_model()) return without_world_model(call, name, info);
  bool deleted = false;
  const int code = guarded([&] { deleted = delete_if_stored(name, info); });
  if (code == MPI_SUCCESS && !deleted) return pass_name_on(call, name, info);
  return call_error_handler(MPI_FILE_NULL, code);
}

// The error handler runs while the handle is still the file's.
int close(const Call& call, MPI_File* value) {
  Handle* handle = value ? Handle::find(*value) : nullptr;
  if (handle == nullptr) return call.pass_on();
  const Handle::Owner ending(handle->holds_file() ? handle : nullptr);
  const int code = guarded([&] { handle->open_file().file->close(); });
  return call_error_handler(std::exchange(*value, MPI_FILE_NULL), code);
}

template <auto function>
int with_arguments(const Call& call) {
  return apply<0>(function, call, call);
}

}  // namespace

void add_opening_calls(Front& front) {
  front.entry(CallId::File_open) = with_arguments<open>;
  front.entry(CallId::File_delete) = with_arguments<remove>;
  front.entry(CallId::File_close) = with_arguments<close>;
}

}  // namespace clf::front
