// Error codes whose text names the cause: front::make_error_code.
#include <dlfcn.h>
#include <mpi.h>

#include <array>
#include <cstring>
#include <map>
#include <vector>

#include "base/mutex.hpp"
#include "base/warning.hpp"
#include "mpi_front/entries.hpp"
#include "mpi_io/runtime/error_stack.hpp"
#include "mpi_io/runtime/front.hpp"

namespace clf::front {
namespace {

// MPI cannot take a code back, and MPICH has only 8192. So the codes of a class are used in turn,
// and the oldest gets a new text.
constexpr size_t codes_per_class = 128;

struct Codes {
  std::vector<int> made;
  size_t uses = 0;
};

// A long text keeps its start, which names the file or server, and its end, which names the cause.
std::string shortened(const std::string& text, size_t limit) {
  if (text.size() <= limit) return text;
  const size_t half = (limit - 3) / 2;
  return text.substr(0, half) + "..." + text.substr(text.size() - half);
}

bool shows(int code, int error_class, const std::string& text) {
  std::array<char, MPI_MAX_ERROR_STRING + 1> shown{};
  int length = 0;
  int found_class = 0;
  return PMPI_Error_class(code, &found_class) == MPI_SUCCESS && found_class == error_class &&
         PMPI_Error_string(code, shown.data(), &length) == MPI_SUCCESS &&
         std::string_view(shown.data()).find(text) != std::string_view::npos;
}

// The standard's way. Returns MPI_SUCCESS if this MPI loses the class or the text.
int added_code(int error_class, const std::string& text) {
  static Mutex mutex;  // Guards the two below, which are never destroyed, for exit handlers.
  static auto& classes = *new std::map<int, Codes>;
  static bool works = true;
  const MutexLock lock(mutex);
  Codes& codes = classes[error_class];
  if (int code = 0; works && codes.made.size() < codes_per_class &&
                    PMPI_Add_error_code(error_class, &code) == MPI_SUCCESS) {
    codes.made.push_back(code);
  }
  if (!works || codes.made.empty()) return MPI_SUCCESS;
  const int code = codes.made[codes.uses++ % codes.made.size()];
  works =
      PMPI_Add_error_string(code, text.c_str()) == MPI_SUCCESS && shows(code, error_class, text);
  return works ? code : MPI_SUCCESS;
}

// MPICH 4.0 shows another error's text for an added code, so there the code is made as its ROMIO
// makes them. Returns MPI_SUCCESS under another MPI.
int mpich_code(int error_class, const std::string& text) {
  using Create = int(int, int, const char*, int, int, const char*, const char*, ...);
  static auto* const create =
      reinterpret_cast<Create*>(dlsym(RTLD_DEFAULT, "MPIR_Err_create_code"));
  if (create == nullptr) return MPI_SUCCESS;
  return stacked_error_code(text, [&](int below, const std::string& line) {
    return create(below, 0, "clf", 0, error_class, "**io", "%s", line.c_str());
  });
}

// In Open MPI a code is its class, and programs count on that. An added code would also end the job
// on any other rank that it is sent to. So there the code is the class, and MPI_Error_string adds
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

// The code may come from a later call that had nothing to do with clf, so the text says whose it
// is.
int error_string(const Call& call) {
  const int result = call.pass_on();
  if (result != MPI_SUCCESS) return result;
  return guarded([&] {
    NewestTexts& texts = newest_texts();
    const MutexLock lock(texts.mutex);
    const auto found = texts.by_class.find(argument<int>(call, 0));
    if (found == texts.by_class.end()) return;
    char* shown = argument<char*>(call, 1);
    std::string text = std::string(shown, std::strcspn(shown, ":")) + ", last on clf: ";
    text += shortened(found->second, MPI_MAX_ERROR_STRING - 1 - text.size());
    std::memcpy(shown, text.c_str(), text.size() + 1);
    *argument<int*>(call, 2) = static_cast<int>(text.size());
  });
}

}  // namespace

void add_error_codes(Front& front) {
  if (loaded_abi() == MpiAbi::openmpi) front.entry(CallId::Error_string) = error_string;
}

int mpis_own_code(int code) {
  if (code == MPI_SUCCESS) return code;
  NewestTexts& texts = newest_texts();
  const MutexLock lock(texts.mutex);
  texts.by_class.erase(code);
  return code;
}

int make_error_code(int error_class, const std::string& text) {
  if (loaded_abi() == MpiAbi::openmpi) {
    NewestTexts& texts = newest_texts();
    const MutexLock lock(texts.mutex);
    texts.by_class[error_class] = text;
    return error_class;
  }
  if (const int code = added_code(error_class, shortened(text, MPI_MAX_ERROR_STRING - 1)))
    return code;
  if (const int code = mpich_code(error_class, text)) return code;
  warn_once("an MPI-IO call fails: " + text);
  return error_class;
}

}  // namespace clf::front
