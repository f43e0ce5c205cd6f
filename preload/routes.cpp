#include "preload/routes.hpp"

#include <atomic>
#include <cstdio>

#include "preload/front_loader.hpp"
#include "preload/lookup.hpp"

namespace clf::preload {
namespace {

using To = Route::To;

// The route of all callers, where the program itself has the MPI.
struct SharedRoute {
  std::atomic<Function*> next;
  std::atomic<To> to;  // Set after `next`.
};

SharedRoute& shared_route(CallId id, Entrance entrance) {
  static std::array<std::array<SharedRoute, static_cast<size_t>(Entrance::count)>, call_count> all;
  return all[static_cast<size_t>(id)][static_cast<size_t>(entrance)];
}

// The route of one caller. An interpreter gives each module its own libraries, so one module's
// MPI_Wait may be an MPI's and another's a stub.
struct CallersRoute {
  const void* caller = nullptr;
  CallId id = CallId::count;
  Entrance entrance = Entrance::count;
  Route route;
};

CallersRoute& slot_for(const void* caller, CallId id) {
  thread_local std::array<CallersRoute, 61> recent;
  return recent[(reinterpret_cast<uintptr_t>(caller) + static_cast<size_t>(id)) % recent.size()];
}

// Darshan calls no PMPI_ name. It calls through variables, which it sets to the next definition
// after its own unless they are set. That would pass this library by.
bool make_darshan_return(const void* definition, const Description& call) {
  std::array<char, 64> name{};
  std::snprintf(name.data(), name.size(), "__real_%s", call.pmpi_name);
  auto* variable = static_cast<Function**>(find_beside(definition, name.data()));
  if (variable) *variable = call.from_darshan;
  return variable != nullptr;
}

Route route_to(void* next, const Description& call, Entrance entrance) {
  if (next == nullptr) return {nullptr, To::nothing};
  const bool profiler = entrance != Entrance::from_darshan &&
                        (make_darshan_return(next, call) ||
                         (entrance == Entrance::mpi_name && imports(next, call.pmpi_name)));
  return {reinterpret_cast<Function*>(next), profiler ? To::profiler : To::mpi};
}

}  // namespace

Route route_of(CallId id, Entrance entrance, const void* caller) {
  SharedRoute& shared = shared_route(id, entrance);
  if (const To to = shared.to; to != To::unknown) return {shared.next, to};
  CallersRoute& own = slot_for(caller, id);
  if (own.caller == caller && own.id == id && own.entrance == entrance) return own.route;

  const Description call = description_of(id);
  const char* name = entrance == Entrance::mpi_name ? call.pmpi_name + 1 : call.pmpi_name;
  if (entrance == Entrance::from_darshan || mpi_is_the_programs()) {
    void* next = entrance == Entrance::from_darshan ? find_in_mpi(name) : find_hidden(name);
    const Route route = route_to(next, call, entrance);
    shared.next = route.next;
    shared.to = route.to;
    return route;
  }

  void* next = find_hidden(name, caller);
  Route route = route_to(next, call, entrance);
  if (route.to == To::mpi && !has_mpi(next)) route.to = To::stub;
  // An MPI that is loaded later may have the call.
  if (next || loaded_front()) own = {caller, id, entrance, route};
  return route;
}

void distrust_profiler(CallId id, Entrance entrance) {
  To profiler = To::profiler;
  shared_route(id, entrance).to.compare_exchange_strong(profiler, To::mpi);
}

}  // namespace clf::preload
