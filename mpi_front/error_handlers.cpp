// The error handlers of clf files: front::call_error_handler.
//
// The MPI calls a handler, since it alone knows in which language. But MPI_File_call_errhandler
// does not say what the handler made of the code, which a failing call returns in its place. So the
// function that the MPI is given is a relay, which calls the program's and notes the code.
#include <array>
#include <atomic>
#include <cstdarg>

#include "base/warning.hpp"
#include "mpi_front/entries.hpp"

namespace clf::front {
namespace {

// A relay cannot tell from its arguments which function it stands for, so each function has its
// own. A program with more functions than this gets its codes back unchanged from the rest.
constexpr size_t relay_count = 32;
std::array<std::atomic<MPI_File_errhandler_function*>, relay_count> functions;

// A handler that this thread is calling for a clf file.
struct HandlerCall : boost::noncopyable {
  HandlerCall(int error, bool stand_in) : code(error), on_stand_in(stand_in) { current = this; }
  ~HandlerCall() { current = nullptr; }

  static inline thread_local HandlerCall* current = nullptr;
  int code;
  bool on_stand_in;
};

// Open MPI gives a handler two more arguments: the name of the call, and a null.
template <size_t index>
void relay(MPI_File* file, int* code, ...) {
  std::va_list more;
  va_start(more, code);
  void* name = loaded_abi() == MpiAbi::openmpi ? va_arg(more, void*) : nullptr;
  va_end(more);
  // Errors of the handler's own calls are not this one.
  HandlerCall* call = std::exchange(HandlerCall::current, nullptr);
  MPI_File null = MPI_FILE_NULL;
  functions[index].load()(call && call->on_stand_in ? &null : file, code, name, nullptr);
  if (call) call->code = *code;
}

MPI_File_errhandler_function* relay_for(MPI_File_errhandler_function* function) {
  static constexpr auto relays = []<size_t... i>(std::index_sequence<i...>) {
    return std::array{relay<i>...};
  }
  (std::make_index_sequence<relay_count>());
  for (size_t i = 0; function != nullptr && i < relay_count; ++i) {
    MPI_File_errhandler_function* found = nullptr;
    if (functions[i].compare_exchange_strong(found, function) || found == function)
      return relays[i];
  }
  return function;
}

int create_error_handler(const Call& call) {
  Call relayed = call;
  relayed.arguments[0] =
      reinterpret_cast<preload::Word>(relay_for(argument<MPI_File_errhandler_function*>(call, 0)));
  return relayed.pass_on();
}

// Only for comparing: it holds no reference.
MPI_Errhandler handler_of(MPI_File file) {
  MPI_Errhandler handler = MPI_ERRORS_RETURN;
  if (PMPI_File_get_errhandler(file, &handler) != MPI_SUCCESS) return MPI_ERRORS_RETURN;
  MPI_Errhandler reference = handler;
  PMPI_Errhandler_free(&reference);
  return handler;
}

}  // namespace

void add_error_handlers(Front& front) {
  front.entry(CallId::File_create_errhandler) = create_error_handler;
}

int call_error_handler(MPI_File file, int code) {
  if (code == MPI_SUCCESS) return code;
  MPI_Errhandler handler = handler_of(file);
  if (handler == MPI_ERRORS_RETURN) return code;
  // The MPI's own last words may name the handle's local file, or be lost with the job.
  if (handler == MPI_ERRORS_ARE_FATAL)
    warn_once(std::string("an MPI-IO call fails: ") + MpiError::from_code(code).what());
  // Open MPI refuses MPI_File_call_errhandler on MPI_FILE_NULL.
  Handle::Owner stand_in;
  if (file == MPI_FILE_NULL && loaded_abi() == MpiAbi::openmpi) {
    ignore_errors([&] { stand_in = Handle::take(); });
    if (!stand_in) return code;
  }
  HandlerCall call(code, stand_in != nullptr);
  PMPI_File_call_errhandler(stand_in ? stand_in->value() : file, code);
  return call.code;
}

}  // namespace clf::front
