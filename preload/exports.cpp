// The functions that libclf_mpi.so exports, and the way that a call takes through it: to a profiler
// behind this library if there is one, then to the front if that is loaded, and else to the MPI.
#include <atomic>
#include <climits>
#include <cstdio>
#include <cstring>

#include "preload/front_loader.hpp"
#include "preload/lookup.hpp"

namespace clf::preload {
namespace {

// How a call has come here.
enum class Caller : uint8_t { by_mpi_name, by_pmpi_name, darshan, count };

using Arguments = decltype(Call::arguments);

struct Description {
  const char* pmpi_name = "";
  Function* for_darshan = nullptr;
  // For a data call with the suffix _c: the one without it, and the index of the count.
  CallId small_form = CallId::count;
  int count_index = 0;
};

// Where calls by one name go. It is found at the first of them.
struct Route {
  std::atomic<Function*> next;
  std::atomic<bool> to_profiler;  // Whether `next` will call this library again.
  std::atomic<bool> missing;      // Whether the MPI is known to lack the call.
};

std::array<std::array<Route, static_cast<size_t>(Caller::count)>, call_count> routes;

int dispatch(CallId id, Caller caller, const Arguments& arguments);

template <CallId id>
int from_darshan(Word a, Word b, Word c, Word d, Word e, Word f) {
  return dispatch(id, Caller::darshan, {a, b, c, d, e, f});
}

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

// Darshan calls no PMPI_ name. It calls through variables, which it sets to the next definition
// after its own unless they are set. That would pass this library by.
bool make_darshan_return(const void* definition, const Description& call) {
  std::array<char, 64> name{};
  std::snprintf(name.data(), name.size(), "__real_%s", call.pmpi_name);
  auto* variable = static_cast<Function**>(find_beside(definition, name.data()));
  if (variable) *variable = call.for_darshan;
  return variable != nullptr;
}

Function* find_route(const Description& call, Caller caller, Route& route) {
  const char* name = caller == Caller::by_mpi_name ? call.pmpi_name + 1 : call.pmpi_name;
  void* next = caller == Caller::darshan ? find_in_mpi(name) : find_hidden(name);
  if (next && caller != Caller::darshan) {
    route.to_profiler = make_darshan_return(next, call) ||
                        (caller == Caller::by_mpi_name && imports(next, call.pmpi_name));
  }
  route.missing = next == nullptr && loaded_front() != nullptr;
  return route.next = reinterpret_cast<Function*>(next);
}

bool loads_front(CallId id, const Arguments& arguments) {
#define CLF_IS(name) || id == CallId::name
  if (false CLF_OPENING_CALLS(CLF_IS)) return true;
#undef CLF_IS
  // Under an unknown MPI this is the only way to learn of the hint that selects clf.
  const auto* key = reinterpret_cast<const char*>(arguments[1]);  // NOLINT(*-no-int-to-ptr)
  return id == CallId::Info_set && key && std::strcmp(key, "romio_filesystem_type") == 0;
}

// A program that tests for newer calls with weak symbols finds ours, even if its MPI lacks them.
int without_definition(CallId id, Caller caller, const Arguments& arguments) {
  if (id == CallId::File_get_type_extent_c)
    return dispatch(CallId::File_get_type_extent, caller, arguments);
  const Description call = description_of(id);
  const Word count = arguments[call.count_index];
  if (call.small_form != CallId::count && count >= INT_MIN && count <= INT_MAX)
    return dispatch(call.small_form, caller, arguments);
  std::fprintf(stderr, "clf: the program calls %s, which its MPI does not have\n",
               call.pmpi_name + 1);
  return some_error;
}

int dispatch(CallId id, Caller caller, const Arguments& arguments) {
  Route& route = routes[static_cast<size_t>(id)][static_cast<size_t>(caller)];
  Call call{arguments, route.next};
  if (!call.next && !route.missing) call.next = find_route(description_of(id), caller, route);
  if (!call.next) return without_definition(id, caller, arguments);
  if (route.to_profiler) return call.pass_on();

  const Front* front = loaded_front();
  if (front == nullptr && loads_front(id, arguments)) front = &load_front();
  Front::Entry* entry = front ? front->entries[static_cast<size_t>(id)] : nullptr;
  return entry ? entry(call) : call.pass_on();
}

}  // namespace

#define CLF_EXPORT(symbol, name, caller)                                                       \
  extern "C" [[gnu::visibility("default")]] int symbol(Word a, Word b, Word c, Word d, Word e, \
                                                       Word f) {                               \
    return dispatch(CallId::name, Caller::caller, {a, b, c, d, e, f});                         \
  }
#define CLF_BOTH_NAMES(name) \
  CLF_EXPORT(MPI_##name, name, by_mpi_name) CLF_EXPORT(PMPI_##name, name, by_pmpi_name)
#define CLF_BOTH_COUNTS(name, ...) CLF_BOTH_NAMES(name) CLF_BOTH_NAMES(name##_c)
CLF_ALL_CALLS(CLF_BOTH_NAMES, CLF_BOTH_COUNTS)

}  // namespace clf::preload
