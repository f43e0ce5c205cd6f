// Error codes whose text names the cause: front::make_error_code.
#include <dlfcn.h>
#include <mpi.h>

#include <array>
#include <map>
#include <vector>

#include "base/mutex.hpp"
#include "base/warning.hpp"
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
    return create(below, 0, "clf", 0, error_class, "**io", "**io %s", line.c_str());
  });
}

}  // namespace

int make_error_code(int error_class, const std::string& text) {
  if (const int code = added_code(error_class, shortened(text, MPI_MAX_ERROR_STRING - 1)))
    return code;
  if (const int code = mpich_code(error_class, text)) return code;
  warn_once("an MPI-IO call fails: " + text);
  return error_class;
}

}  // namespace clf::front
