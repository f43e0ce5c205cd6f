// What ROMIO expects from the MPICH that it is normally a part of.
#include <cstdlib>
#include <cstring>
#include <random>

#include "adio_clf/adio.hpp"
#include "adio_clf/romio_flags.hpp"
#include "adio_clf/romio_lock.hpp"
#include "mpi_io/datatype/convert.hpp"
#include "mpi_io/hints/hints.hpp"
#include "mpi_io/runtime/communicators.hpp"

namespace {

bool is_contiguous(MPI_Datatype type) {
  MPI_Count size = 0;
  MPI_Count lower = 0;
  MPI_Count extent = 0;
  PMPI_Type_size_x(type, &size);
  PMPI_Type_get_extent_x(type, &lower, &extent);
  if (size != extent) return false;
  // A type without gaps may still list its bytes out of order, or away from the buffer's start.
  const clf::FallsSet bytes = clf::layout_of(type).bytes;
  return bytes.dense() && bytes.lower() == 0;
}

}  // namespace

int MPIR_Ext_init() {
  return clf::guarded([] { clf::quiet_communicator(); });
}

void MPIR_Ext_cs_enter() {
  if (!clf::RomioLockExemption::is_set()) clf::lock_romio();
}

void MPIR_Ext_cs_exit() {
  if (!clf::RomioLockExemption::is_set()) clf::unlock_romio();
}

int MPIR_Ext_datatype_iscommitted(MPI_Datatype type) {
  int size = 0;
  return PMPI_Pack_size(0, type, clf::quiet_communicator(), &size);
}

void ADIOI_Datatype_iscontig(MPI_Datatype type, int* flag) {
  try {
    *flag = is_contiguous(type);
  } catch (...) {
    *flag = 0;  // Always safe. On clf, the access then meets the same error and reports it.
  }
}

// Replaces getenv where ROMIO chooses a driver. It would refuse every file that is left to it if it
// saw ROMIO_FSTYPE_FORCE=clf:.
extern "C" char* getenv_unless_clf(const char* name) {
  char* value = std::getenv(name);
  return value != nullptr && clf::names_clf(value) ? nullptr : value;
}

int MPL_strnapp(char* text, const char* tail, size_t capacity) {
  const size_t used = std::strlen(text);
  return static_cast<size_t>(std::snprintf(text + used, capacity - used, "%s", tail)) >=
         capacity - used;
}

void MPL_create_pathname(char* name, const char* directory, const char* prefix, int is_directory) {
  std::snprintf(name, PATH_MAX, "%s%s%s.%u.%d%s", directory ? directory : "", directory ? "/" : "",
                prefix, std::random_device()(), getpid(), is_directory ? "/" : "");
}
