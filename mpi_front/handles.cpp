#include "mpi_front/handles.hpp"

#include <dlfcn.h>
#include <fcntl.h>
#include <unistd.h>

#include <atomic>
#include <cstdlib>
#include <shared_mutex>
#include <string>
#include <unordered_map>
#include <vector>

#include "base/descriptor.hpp"
#include "base/mutex.hpp"
#include "mpi_io/file/forced_file_system.hpp"
#include "mpi_io/runtime/communicators.hpp"
#include "mpi_io/runtime/front.hpp"

namespace clf::front {
namespace {

// A new handle costs a file's creation and an open by the MPI, and keeping one takes a
// communicator and a descriptor.
constexpr size_t max_spare = 4;

struct Handles {
  decltype(&PMPI_File_open) open = nullptr;
  decltype(&PMPI_File_close) close = nullptr;

  std::atomic<bool> any = false;
  std::shared_mutex mutex;  // Guards the two below.
  std::unordered_map<MPI_File, Handle> all;
  std::vector<Handle*> spare;
};

// Never destroyed, for exit handlers.
Handles& handles() {
  static auto& instance = *new Handles;
  return instance;
}

// A new empty file, for as long as an open takes. Open MPI names a semaphore and several files
// after it, so a name that all users share, such as /dev/null, is the last resort.
class EmptyFile : boost::noncopyable {
 public:
  EmptyFile() {
    for (const std::string directory : {"/dev/shm", "/tmp"}) {
      std::string name = directory + "/clf-handle-XXXXXX";
      if (Descriptor(::mkostemp(name.data(), O_CLOEXEC)).get() < 0) continue;
      own_ = std::move(name);
      return;
    }
  }
  ~EmptyFile() {
    if (!own_.empty()) ::unlink(own_.c_str());
  }

  const char* path() const { return own_.empty() ? "/dev/null" : own_.c_str(); }

 private:
  std::string own_;
};

// It is open for reading only, so a write that reached it would fail.
MPI_File open_local_file() {
  require_free_communicator();
  MPI_Info info = MPI_INFO_NULL;
  // These override a hints file, whose values may be meant for other hosts, or cost memory.
  replace_info(info, {{"cb_buffer_size", "4096"}, {"cb_config_list", "*:*"}});
  const EmptyFile file;
  const LocalFileSystemForced local;
  const MutexLock lock(quiet_collectives());
  MPI_File value = MPI_FILE_NULL;
  const int code = handles().open(quiet_communicator(), file.path(), MPI_MODE_RDONLY, info, &value);
  PMPI_Info_free(&info);
  if (code != MPI_SUCCESS) {
    throw MpiError(MPI_ERR_OTHER, std::string("the MPI cannot make a file handle: ") +
                                      MpiError::from_code(code).what());
  }
  // MPICH 4.0 lets the file inherit the default handler without counting a reference, and yet drops
  // one when the handler is replaced. This one is never freed.
  MPI_Errhandler inherited = MPI_ERRORS_RETURN;
  PMPI_File_get_errhandler(value, &inherited);
  return value;
}

Handle* take_spare() {
  const std::lock_guard lock(handles().mutex);
  if (handles().spare.empty()) return nullptr;
  Handle* handle = handles().spare.back();
  handles().spare.pop_back();
  return handle;
}

}  // namespace

bool create_by_own_io(const std::string& path, int mode, MPI_Info info) {
  return hiding_clf_from_romio([&] {
           const MutexLock lock(quiet_collectives());
           MPI_File file = MPI_FILE_NULL;
           const int code = handles().open(quiet_communicator(), path.c_str(), mode, info, &file);
           return code == MPI_SUCCESS ? handles().close(&file) : code;
         }) == MPI_SUCCESS;
}

void Handle::use_library(void* mpi) {
  handles().open = reinterpret_cast<decltype(&PMPI_File_open)>(dlsym(mpi, "PMPI_File_open"));
  handles().close = reinterpret_cast<decltype(&PMPI_File_close)>(dlsym(mpi, "PMPI_File_close"));
  handles().spare.reserve(max_spare);
}

Handle::Owner Handle::take() {
  Owner handle(take_spare());
  if (!handle) {
    MPI_File value = open_local_file();
    const std::lock_guard lock(handles().mutex);
    handle.reset(&handles().all.try_emplace(value, value).first->second);
    handles().any = true;
  }
  inherit_error_handler(handle->value());
  return handle;
}

void Handle::GiveBack::operator()(Handle* handle) const {
  handle->file_.reset();
  MPI_File value = handle->value();
  PMPI_File_set_errhandler(value, MPI_ERRORS_RETURN);
  {
    const std::lock_guard lock(handles().mutex);
    if (handles().spare.size() < max_spare) return handles().spare.push_back(handle);
    handles().all.erase(value);
  }
  handles().close(&value);
}

Handle* Handle::find(MPI_File value) {
  if (!handles().any) return nullptr;
  const std::shared_lock lock(handles().mutex);
  const auto found = handles().all.find(value);
  return found == handles().all.end() ? nullptr : &found->second;
}

OpenFile& Handle::open_file() const {
  if (!file_) throw MpiError(MPI_ERR_FILE, "the file has been closed");
  return *file_;
}

}  // namespace clf::front
