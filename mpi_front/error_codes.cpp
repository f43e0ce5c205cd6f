// Error codes whose text names the cause: front::make_error_code.
//
// The standard's way, MPI_Add_error_code, is of no use. Such a code exists on one rank alone, and
// MPIs abort or crash on another rank that the program sends it to.
#include <dlfcn.h>
#include <mpi.h>

#include <cstring>
#include <map>

#include "base/mutex.hpp"
#include "mpi_front/entries.hpp"
#include "mpi_io/runtime/error_stack.hpp"
#include "mpi_io/runtime/front.hpp"

namespace clf::front {
namespace {

// The function with which MPICH's family makes its own codes. Null under another MPI, or if the
// library hides it. It does not know the classes of the standard ABI.
using CreateCode = int(int, int, const char*, int, int, const char*, const char*, ...);
CreateCode* create_mpich_code = nullptr;

// Without that function a code is its class, as it always is in Open MPI, and MPI_Error_string adds
// the newest text of that class.
struct NewestTexts {
  Mutex mutex;
  std::map<int, std::string> by_class GUARDED_BY(mutex);
};

// Never destroyed, for exit handlers.
NewestTexts& newest_texts() {
  static auto& instance = *new NewestTexts;
  return instance;
}

// A long text keeps its start, which names the file or server, and its end, which names the cause.
std::string shortened(const std::string& text, size_t limit) {
  if (text.size() <= limit) return text;
  const size_t half = (limit - 3) / 2;
  return text.substr(0, half) + "..." + text.substr(text.size() - half);
}

// The code may come from a later call that had nothing to do with clf, so the text says whose it
// is.
int error_string(const Call& call) {
  const int result = call.pass_on();
  if (result != MPI_SUCCESS) return result;
  return guarded([&] {
    const int code = argument<int>(call, 0);
    NewestTexts& texts = newest_texts();
    const MutexLock lock(texts.mutex);
    const auto found = texts.by_class.find(code);
    if (found == texts.by_class.end()) return;
    char* shown = argument<char*>(call, 1);
    std::string text = std::string_view(shown).starts_with("MPI_ERR_")
                           ? std::string(shown, std::strcspn(shown, ": "))
                           : "error class " + std::to_string(code);
    text += ", last on clf: ";
    text += shortened(found->second, MPI_MAX_ERROR_STRING - 1 - text.size());
    std::memcpy(shown, text.c_str(), text.size() + 1);
    *argument<int*>(call, 2) = static_cast<int>(text.size());
  });
}

}  // namespace

void add_error_codes(Front& front) {
  if (loaded_abi() == MpiAbi::mpich) {
    create_mpich_code = reinterpret_cast<CreateCode*>(dlsym(RTLD_DEFAULT, "MPIR_Err_create_code"));
    dlerror();  // The program must not find our failure.
  }
  if (create_mpich_code == nullptr) front.entry(CallId::Error_string) = error_string;
}

int mpis_own_code(int code) {
  if (code == MPI_SUCCESS) return code;
  NewestTexts& texts = newest_texts();
  const MutexLock lock(texts.mutex);
  texts.by_class.erase(code);
  return code;
}

int make_error_code(int error_class, const std::string& text) {
  if (create_mpich_code) {
    return stacked_error_code(text, [&](int below, const std::string& line) {
      return create_mpich_code(below, 0, "clf", 0, error_class, "**io", "%s", line.c_str());
    });
  }
  NewestTexts& texts = newest_texts();
  const MutexLock lock(texts.mutex);
  texts.by_class[error_class] = text;
  return error_class;
}

}  // namespace clf::front
