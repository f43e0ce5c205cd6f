#include "tests/faults/workload.hpp"

#include <algorithm>
#include <set>
#include <utility>

namespace clf::faults {
namespace {

constexpr int steps_of_a_pointer = 30;

// A run with directories starts by making these, one for each client.
constexpr std::array<const char*, client_count> first_directories{"2", "3", "3/2"};

int64_t choose_window_size(const Setup& setup, SeededRandom& random) {
  if (random.percent(50)) return 0;
  return setup.has_large_files() ? 64 << 10 : 4 << 10;
}

}  // namespace

void Workload::change_bias() {
  using enum Bias;
  bias_ = random_.pick({mixed, mixed, mixed, names, sizes, reservations, layouts, syncs, pointers});
  if (setup_.directories && random_.percent(25)) bias_ = directories;
}

Verb Workload::choose_verb(const Handle& handle) {
  using enum Verb;
  // A reader's ticket may lack a server that was away, and nothing is promised across its boots.
  for (int i = 0; handle.file != 0 && i < handle.shape.subfiles; ++i) {
    if (handle.boots.at((handle.shape.first + i) % setup_.servers) == 0)
      return random_.pick({read, close});
  }
  if (bias_ == Bias::pointers && handle.file != 0) return advance;
  if (setup_.directories && calls_ <= client_count) return make_directory;
  if (setup_.directories && random_.percent(bias_ == Bias::directories ? 80 : 6)) {
    return random_.pick({make_directory, make_directory, make_directory, remove_directory,
                         remove_directory, rename, rename, rename_if_free, list, list, create});
  }
  if (bias_ == Bias::names && random_.percent(70))
    return random_.pick(
        {create, create_exclusive, remove, rename, rename, link, sync_names, open, list});
  if (bias_ == Bias::layouts && random_.percent(70))
    return handle.writable ? random_.pick({close, close, write}) : relayout;
  if (bias_ == Bias::sizes && handle.writable)
    return random_.pick({resize, resize, preallocate, write, write, read});
  if (bias_ == Bias::reservations && handle.writable)
    return random_.pick({preallocate, preallocate, preallocate, preallocate, resize, write, read});
  if (bias_ == Bias::syncs && handle.writable) return random_.pick({sync, write});
  if (handle.file == 0 && random_.percent(80))
    return random_.pick({open, open, create, create, create, create_exclusive});
  if (handle.file == 0 || random_.percent(25)) {
    return random_.pick({open, create, create_exclusive, remove, rename, rename, rename_if_free,
                         link, sync_names, relayout, relayout, relayout, close});
  }
  if (!handle.writable) return random_.pick({read, read, read, sync, advance, close});
  return random_.pick({write, write, write, write, write, read, read, resize, resize, sync, sync,
                       advance, advance, preallocate});
}

// Mostly a path that holds a directory, or a file, as asked, or has room for one.
Path Workload::choose_path(bool of_directory) {
  if (!setup_.directories) return std::to_string(random_.below(name_count));
  if (random_.percent(of_directory ? 88 : 8))
    return random_.pick({"2", "2", "3", "3", "2/3", "3/2"});
  return random_.pick({"0", "0", "1", "2/0", "2/0", "3/0", "3/0", "3/2/0", "2/3/0"});
}

void Workload::choose_paths(Call& call) {
  const bool moves = call.verb == Verb::rename || call.verb == Verb::rename_if_free;
  const bool of_directory = moves ? random_.percent(bias_ == Bias::directories ? 70 : 15)
                                  : call.verb >= Verb::make_directory && call.verb <= Verb::list;
  call.path = choose_path(of_directory);
  do {
    call.other_path = choose_path(of_directory || (call.verb == Verb::link && random_.percent(30)));
  } while (call.other_path == call.path);
  if (call.verb == Verb::list && random_.percent(setup_.directories ? 30 : 90)) call.path = "";
  if (call.verb == Verb::make_directory && calls_ <= client_count)
    call.path = first_directories.at(calls_ - 1);
}

// A few pieces with scattered cells. One long piece has enough runs to be kept as a list.
void Workload::choose_holes(Call& call) {
  const bool one_piece = random_.percent(50);
  call.start = random_.below(one_piece ? 8 : cell_count / 2);
  call.length = one_piece ? cell_count - call.start : random_.int_between(5, 24);
  call.stride = call.length + (one_piece ? 0 : random_.below(4));
  call.count = random_.int_between(1, (cell_count - call.start) / call.stride);
  for (int cell = 1; cell < call.length; ++cell)
    call.holes[cell] = call.holes[cell - 1] != random_.percent(65);
}

void Workload::choose_access(Call& call) {
  const bool contiguous = random_.percent(40);
  call.start = random_.below(cell_count / 2);
  call.length = contiguous ? random_.int_between(1, cell_count / 2) : random_.int_between(1, 3);
  call.stride = call.length + (contiguous ? 0 : random_.int_between(1, 6));
  call.count = contiguous ? 1 : random_.int_between(1, (cell_count - call.start) / call.stride);
  if (random_.percent(30)) choose_holes(call);
  call.sieving = random_.below(3);
  call.window_size = choose_window_size(setup_, random_);
  if (random_.percent(15)) call.route = Route::locked;
  if (setup_.cache && random_.percent(40)) call.route = Route::cached;
}

// A pointer lasts for one boot of its server, so a later open belongs to another group.
void Workload::choose_pointer(Exchange& exchange) {
  const Handle& handle = exchange.handle;
  const uint64_t boot = handle.boots.at(handle.shape.first);
  const uint64_t key = (handle.id << 16) + (boot << 8);  // Ids are consecutive.
  const int step = advances_[key]++;
  exchange.call.group = key + step / steps_of_a_pointer;
  exchange.call.distance = int64_t{1} << 2 * (step % steps_of_a_pointer);
}

Exchange Workload::prepare(Call call) {
  call.number = ++calls_;
  if (calls_ > max_call_number) throw std::logic_error("the run is too long");
  return {call, slots_[call.caller].at(call.slot)};
}

Exchange Workload::choose(int caller) {
  Exchange exchange = prepare({.caller = caller, .slot = random_.below(slot_count)});
  Call& call = exchange.call;
  call.verb = choose_verb(exchange.handle);
  choose_paths(call);
  call.writable = call.verb != Verb::open || random_.percent(50);
  call.shape = {random_.int_between(1, 12), random_.pick({1, setup_.servers, setup_.servers, 4}),
                random_.below(setup_.servers)};
  if (call.verb == Verb::write || call.verb == Verb::read) choose_access(call);
  if (call.verb == Verb::resize || call.verb == Verb::preallocate)
    call.start = random_.percent(15) ? 0 : random_.below(cell_count);
  if (call.verb == Verb::advance) choose_pointer(exchange);
  return exchange;
}

// All that have the first client's file open take its cells in turn, or each some at random.
void Workload::join_in_collective(std::vector<Exchange>& step) {
  const uint64_t id = step.front().handle.id;
  std::vector<std::pair<Exchange*, int>> ranks;  // With their slots.
  for (Exchange& each : step) {
    const Slots& slots = slots_[each.call.caller];
    const auto* const slot = std::ranges::find_if(
        slots, [&](const Handle& handle) { return handle.id == id && handle.writable; });
    if (slot != slots.end()) ranks.emplace_back(&each, slot - slots.begin());
  }
  if (ranks.size() < 2) return;
  Call common{.verb = random_.percent(75) ? Verb::write : Verb::read,
              .start = random_.below(cell_count / 2),
              .length = random_.int_between(1, 3),
              .window_size = choose_window_size(setup_, random_),
              .route = Route::collective,
              .group = random_.bits() | 1,
              .ranks = static_cast<int>(ranks.size())};
  common.stride = common.length * common.ranks + random_.below(2);
  common.count = random_.int_between(1, (cell_count - common.start) / common.stride);
  std::vector<int> owners;  // Of the cells of an irregular piece.
  if (random_.percent(35)) {
    choose_holes(common);
    for (int cell = 0; cell < common.length; ++cell)
      owners.push_back(cell < common.ranks ? cell : random_.below(common.ranks + 1));
  }
  for (const auto& [each, slot] : ranks) {
    for (size_t cell = 0; cell < owners.size(); ++cell)
      common.holes[cell] = owners[cell] != common.rank;
    const Call own = std::exchange(each->call, common);
    each->call.number = own.number;
    each->call.caller = own.caller;
    each->call.slot = slot;
    each->handle = slots_[own.caller].at(slot);
    if (owners.empty()) common.start += common.length;
    ++common.rank;
  }
}

std::vector<Exchange> Workload::next_step(const std::array<int, client_count>& callers) {
  std::vector<Exchange> step;
  std::set<int> resized;
  for (const int caller : callers) {
    Exchange& each = step.emplace_back(choose(caller));
    if (each.call.verb == Verb::resize && !resized.insert(each.handle.file).second)
      each.call.verb = Verb::sync;
  }
  if (random_.percent(25)) join_in_collective(step);
  return step;
}

void Workload::note(const std::vector<Exchange>& finished) {
  for (const auto& [call, handle, result] : finished) {
    Handle& slot = slots_[call.caller].at(call.slot);
    if (call.opens() || call.verb == Verb::close) slot = result.ok() ? result.handle : Handle();
    // Most such handles will never work again.
    const bool broken = result.code == Code::stale || result.code == Code::io;
    if (broken && call.uses_handle() && random_.percent(70)) slot = {};
  }
}

}  // namespace clf::faults
