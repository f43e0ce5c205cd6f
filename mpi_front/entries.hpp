// How the front takes calls from the preload: it gives their arguments back their MPI types.
#pragma once

#include <mpi.h>

#include <type_traits>
#include <utility>

#include "mpi_front/handles.hpp"
#include "mpi_io/runtime/front.hpp"
#include "preload/interface.hpp"

namespace clf::front {

using preload::Call;
using preload::CallId;
using preload::Front;

// Each sets the entries of the calls in the file of its name.
void add_opening_calls(Front& front);
void add_control_calls(Front& front);
void add_data_calls(Front& front);
void add_completion_calls(Front& front);
void add_error_codes(Front& front);
void add_error_handlers(Front& front);

// That of the process's MPI, and so of this front.
MpiAbi loaded_abi();

// Returns `code`, which the MPI's own I/O has made, and sees to it that it shows no text of clf's.
int mpis_own_code(int code);

// A handle is an int in one MPI and a pointer in another.
template <typename Type>
Type argument(const Call& call, size_t index) {
  if constexpr (std::is_pointer_v<Type>) {
    return reinterpret_cast<Type>(call.arguments[index]);  // NOLINT(performance-no-int-to-ptr)
  } else {
    return static_cast<Type>(call.arguments[index]);
  }
}

// Calls `function` with `first`, and then with the call's arguments from index `from` on.
template <size_t from, typename Result, typename First, typename... Types, typename Given>
Result apply(Result (*function)(First, Types...), Given&& first, const Call& call) {
  return [&]<size_t... i>(std::index_sequence<i...>) {
    return function(std::forward<Given>(first), argument<Types>(call, from + i)...);
  }
  (std::index_sequence_for<Types...>());
}

// For a call whose first argument is a file. On a clf file it runs work(the file), and calls the
// file's error handler if that throws. Any other file is the MPI's.
template <typename Work>
int on_file(const Call& call, Work work) {
  const auto handle = argument<MPI_File>(call, 0);
  Handle* own = Handle::find(handle);
  if (own == nullptr) return mpis_own_code(call.pass_on());
  return call_error_handler(handle, guarded([&] { work(own->open_file()); }));
}

// Where a call puts a result.
template <typename Type>
Type& result(Type* pointer) {
  if (pointer == nullptr) throw MpiError(MPI_ERR_ARG, "the pointer for a result is null");
  return *pointer;
}

}  // namespace clf::front
