// The front for an MPI that clf cannot serve. It knows none of that MPI's types or constants. Files
// go to the MPI's own I/O, but for those that select clf, which it refuses.
#include <dlfcn.h>
#include <fmt/core.h>

#include <atomic>
#include <cstdlib>
#include <cstring>

#include "base/warning.hpp"
#include "mpi_io/file/forced_file_system.hpp"
#include "mpi_io/file/selection.hpp"
#include "mpi_io/hints/hints.hpp"
#include "preload/interface.hpp"

namespace clf {
namespace {

using preload::Call;

const preload::LoadedMpi* mpi = nullptr;
// An MPI_Info cannot be read here, and may be a duplicate. So once the program has given any the
// hint that selects clf, every file counts as having it.
std::atomic<bool> hint_was_set = false;

const char* text_at(const Call& call, size_t index) {
  return reinterpret_cast<const char*>(call.arguments[index]);  // NOLINT(*-no-int-to-ptr)
}

std::string why_not_served() {
  const char* name = mpi->library.name[0] ? mpi->library.name.data() : "an MPI without a name";
  const std::string which = fmt::format("{} ({})", name, *mpi->path ? mpi->path : "not found");
  if (mpi->fault) return fmt::format("this build of clf cannot serve {}: {}", which, mpi->fault);
  return fmt::format(
      "clf cannot serve {}; it serves MPICH's family, Open MPI 3 to 5 and the standard ABI of MPI "
      "5",
      which);
}

// MPI_COMM_WORLD is not known, but launchers tell a process its rank.
bool is_first_rank() {
  for (const char* name : {"PMIX_RANK", "PMI_RANK", "OMPI_COMM_WORLD_RANK", "SLURM_PROCID"}) {
    if (const char* rank = std::getenv(name)) return std::strcmp(rank, "0") == 0;
  }
  return true;
}

// The calls that add a code take only ints and text. Without them the code is 1, which is an error
// in every MPI.
int add_error_code() {
  constexpr size_t room_in_any_mpi = 255;
  const auto find = [](const char* name) {
    return mpi->handle ? dlsym(mpi->handle, name) : nullptr;
  };
  auto* add_class = reinterpret_cast<int (*)(int*)>(find("PMPI_Add_error_class"));
  auto* add_code = reinterpret_cast<int (*)(int, int*)>(find("PMPI_Add_error_code"));
  auto* add_text = reinterpret_cast<int (*)(int, const char*)>(find("PMPI_Add_error_string"));
  dlerror();  // The program must not find our failures.
  int error_class = 0;
  int code = 0;
  const bool added = add_class && add_code && add_text && add_class(&error_class) == 0 &&
                     add_code(error_class, &code) == 0 &&
                     add_text(code, why_not_served().substr(0, room_in_any_mpi).c_str()) == 0;
  return added ? code : 1;
}

template <size_t name_index>
int refuse_if_for_clf(const Call& call) {
  const char* name = text_at(call, name_index);
  HintList hints;
  if (hint_was_set) hints.emplace(selecting_hint, "clf");
  if (asks_for_clf(name, std::move(hints))) {
    warn_once("a file that selects clf is refused: " + why_not_served());
    static const int code = add_error_code();
    return code;
  }
  if (is_first_rank())
    warn_once(fmt::format("warning: {}. Files go to that MPI's own I/O", why_not_served()));
  return hiding_clf_from_romio([&] { return call.pass_on(); });
}

int note_hint(const Call& call) {
  const char* key = text_at(call, 1);
  const char* value = text_at(call, 2);
  if (key && value && key == selecting_hint && names_clf(value)) hint_was_set = true;
  return call.pass_on();
}

}  // namespace
}  // namespace clf

void clf_start_front(const clf::preload::LoadedMpi& mpi, clf::preload::Front& front) {
  using clf::preload::CallId;
  clf::mpi = &mpi;
  front.entry(CallId::File_open) = clf::refuse_if_for_clf<1>;
  front.entry(CallId::File_delete) = clf::refuse_if_for_clf<0>;
  front.entry(CallId::Info_set) = clf::note_hint;
}
