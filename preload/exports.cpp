// The functions that libclf_mpi.so exports, and the way that a call takes through it: to a profiler
// behind this library if there is one, then to the front if that is loaded, and else to the MPI.
#include <climits>
#include <cstdio>
#include <cstring>

#include "preload/front_loader.hpp"
#include "preload/lookup.hpp"
#include "preload/routes.hpp"

namespace clf::preload {
namespace {

using Arguments = decltype(Call::arguments);
using To = Route::To;

#define CLF_IS(name) || id == CallId::name

bool is_opening_call(CallId id) {
  return false CLF_OPENING_CALLS(CLF_IS);
}

bool is_statuses_call(CallId id) {
  return false CLF_STATUSES_CALLS(CLF_IS);
}

// Under an unknown MPI this is the only way to learn of the hint that selects clf.
bool sets_selecting_hint(CallId id, const Arguments& arguments) {
  const auto* key = reinterpret_cast<const char*>(arguments[1]);  // NOLINT(*-no-int-to-ptr)
  return id == CallId::Info_set && key && std::strcmp(key, "romio_filesystem_type") == 0;
}

int dispatch(CallId id, Entrance entrance, const void* caller, const Arguments& arguments);

// A program that tests for newer calls with weak symbols finds ours, even if its MPI lacks them.
int without_definition(CallId id, Entrance entrance, const void* caller,
                       const Arguments& arguments) {
  if (id == CallId::File_get_type_extent_c)
    return dispatch(CallId::File_get_type_extent, entrance, caller, arguments);
  const Description call = description_of(id);
  const Word count = arguments[call.count_index];
  if (call.small_form != CallId::count && count >= INT_MIN && count <= INT_MAX)
    return dispatch(call.small_form, entrance, caller, arguments);
  if (is_statuses_call(id) && load_front().entry(id))
    return load_front().entry(id)({arguments, nullptr});
  std::fprintf(stderr, "clf: the program calls %s, which its MPI does not have\n",
               call.pmpi_name + 1);
  return some_error;
}

// Counts this thread's calls of the library.
thread_local uint64_t calls_made = 0;

// A profiler that imports a PMPI_ name may still pass the call to the MPI by another way. A call on
// a clf file has then met only the empty, read-only file behind the handle, and is made again.
int through_profiler(CallId id, Entrance entrance, const Call& call) {
  const uint64_t before = calls_made;
  const Front* front = loaded_front();
  const bool on_clf = front && front->is_on_clf && front->is_on_clf(id, call);
  const int code = call.pass_on();
  if (calls_made != before) return code;
  distrust_profiler(id, entrance);
  if (id == CallId::File_open || id == CallId::File_delete) {
    std::fprintf(
        stderr, "clf: warning: %s has taken %s past clf; preload it before libclf_mpi.so\n",
        library_path_of(reinterpret_cast<void*>(call.next)), description_of(id).pmpi_name + 1);
  }
  return on_clf ? front->entry(id)(call) : code;
}

int dispatch(CallId id, Entrance entrance, const void* caller, const Arguments& arguments) {
  ++calls_made;
  const Route route = route_of(id, entrance, caller);
  const Call call{arguments, route.next};
  if (route.to == To::nothing) return without_definition(id, entrance, caller, arguments);
  if (route.to == To::stub) return call.pass_on();
  if (route.to == To::profiler) return through_profiler(id, entrance, call);

  const Front* front = loaded_front();
  if (!front && (is_opening_call(id) || sets_selecting_hint(id, arguments))) front = &load_front();
  Front::Entry* entry = front ? front->entry(id) : nullptr;
  return entry ? entry(call) : call.pass_on();
}

template <CallId id>
int from_darshan(Word a, Word b, Word c, Word d, Word e, Word f) {
  return dispatch(id, Entrance::from_darshan, nullptr, {a, b, c, d, e, f});
}

}  // namespace

Description description_of(CallId id) {
  constexpr int individual_pointer = 2;  // The index of the count, by where the call starts.
  constexpr int shared_pointer = 2;
  constexpr int position = 3;
#define CLF_CASE(name, ...) \
  case CallId::name:        \
    return {"PMPI_" #name, from_darshan<CallId::name> __VA_OPT__(, __VA_ARGS__)};
#define CLF_BOTH_CASES(name, direction, start, kind) \
  CLF_CASE(name) CLF_CASE(name##_c, CallId::name, start)
  switch (id) {
    CLF_ALL_CALLS(CLF_CASE, CLF_BOTH_CASES)
    case CallId::count:
      break;
  }
  return {};
}

#define CLF_EXPORT(symbol, name, entrance)                                                     \
  extern "C" [[gnu::visibility("default")]] int symbol(Word a, Word b, Word c, Word d, Word e, \
                                                       Word f) {                               \
    return dispatch(CallId::name, Entrance::entrance, __builtin_return_address(0),             \
                    {a, b, c, d, e, f});                                                       \
  }
#define CLF_BOTH_NAMES(name) \
  CLF_EXPORT(MPI_##name, name, mpi_name) CLF_EXPORT(PMPI_##name, name, pmpi_name)
#define CLF_BOTH_COUNTS(name, ...) CLF_BOTH_NAMES(name) CLF_BOTH_NAMES(name##_c)
CLF_ALL_CALLS(CLF_BOTH_NAMES, CLF_BOTH_COUNTS)

}  // namespace clf::preload
