#include "tests/faults/workload.hpp"

#include <algorithm>
#include <set>
#include <utility>

namespace clf::faults {
namespace {

constexpr int steps_of_a_pointer = 30;

}  // namespace

void Workload::change_mood() {
  using enum Mood;
  mood_ = dice_.one_of({mixed, mixed, mixed, names, sizes, layouts, syncs, pointers});
}

Verb Workload::choose_verb(const Handle& handle) {
  using enum Verb;
  // A reader's ticket may lack a server that was away, and nothing is promised across its boots.
  for (int i = 0; handle.file != 0 && i < handle.shape.subfiles; ++i) {
    if (handle.boots.at((handle.shape.first + i) % setup_.servers) == 0)
      return dice_.one_of({read, close});
  }
  if (mood_ == Mood::pointers && handle.file != 0) return advance;
  if (mood_ == Mood::names && dice_.percent(70))
    return dice_.one_of({create, create_exclusive, remove, rename, rename, link, sync_names, open});
  if (mood_ == Mood::layouts && dice_.percent(70))
    return handle.writable ? dice_.one_of({close, close, write}) : relayout;
  if (mood_ == Mood::sizes && handle.writable)
    return dice_.one_of({resize, resize, write, write, read});
  if (mood_ == Mood::syncs && handle.writable) return dice_.one_of({sync, write});
  if (handle.file == 0 && dice_.percent(80))
    return dice_.one_of({open, open, create, create, create, create_exclusive});
  if (handle.file == 0 || dice_.percent(25)) {
    return dice_.one_of({open, create, create_exclusive, remove, rename, rename, rename_if_free,
                         link, sync_names, relayout, relayout, relayout, close});
  }
  if (!handle.writable) return dice_.one_of({read, read, read, sync, advance, close});
  return dice_.one_of({write, write, write, write, write, read, read, resize, resize, sync, sync,
                       advance, advance});
}

void Workload::choose_access(Call& call) {
  const bool contiguous = dice_.percent(40);
  call.start = dice_.below(cell_count / 2);
  call.length = contiguous ? dice_.from(1, cell_count / 2) : dice_.from(1, 3);
  call.stride = call.length + (contiguous ? 0 : dice_.from(1, 6));
  call.count = contiguous ? 1 : dice_.from(1, (cell_count - call.start) / call.stride);
  call.sieving = dice_.below(3);
  if (dice_.percent(15)) call.route = Route::locked;
  if (setup_.cache && dice_.percent(40)) call.route = Route::cached;
}

// A pointer lasts for one boot of its server, so a later open belongs to another group.
void Workload::choose_pointer(Exchange& exchange) {
  const Handle& handle = exchange.handle;
  const uint64_t boot = handle.boots.at(handle.shape.first);
  const uint64_t key = handle.id + (boot << 8);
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
  Exchange exchange = prepare({.caller = caller, .slot = dice_.below(slot_count)});
  Call& call = exchange.call;
  call.verb = choose_verb(exchange.handle);
  call.name = dice_.below(name_count);
  call.other_name = (call.name + dice_.from(1, name_count - 1)) % name_count;
  call.writable = call.verb != Verb::open || dice_.percent(50);
  call.shape = {dice_.from(1, 12), dice_.one_of({1, setup_.servers, setup_.servers, 4}),
                dice_.below(setup_.servers)};
  if (call.verb == Verb::write || call.verb == Verb::read) choose_access(call);
  if (call.verb == Verb::resize) call.start = dice_.percent(15) ? 0 : dice_.below(cell_count);
  if (call.verb == Verb::advance) choose_pointer(exchange);
  return exchange;
}

// All that have the first client's file open take its cells in turn.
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
  Call common{.verb = dice_.percent(75) ? Verb::write : Verb::read,
              .start = dice_.below(cell_count / 2),
              .length = dice_.from(1, 3),
              .route = Route::collective,
              .group = dice_.next() | 1,
              .ranks = static_cast<int>(ranks.size())};
  common.stride = common.length * common.ranks + dice_.below(2);
  common.count = dice_.from(1, (cell_count - common.start) / common.stride);
  for (const auto& [each, slot] : ranks) {
    const Call own = std::exchange(each->call, common);
    each->call.number = own.number;
    each->call.caller = own.caller;
    each->call.slot = slot;
    each->handle = slots_[own.caller].at(slot);
    common.start += common.length;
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
  if (dice_.percent(25)) join_in_collective(step);
  return step;
}

void Workload::note(const std::vector<Exchange>& finished) {
  for (const auto& [call, handle, result] : finished) {
    Handle& slot = slots_[call.caller].at(call.slot);
    if (call.opens() || call.verb == Verb::close) slot = result.ok() ? result.handle : Handle();
    // Most such handles will never work again.
    const bool broken = result.code == Code::stale || result.code == Code::io;
    if (broken && call.uses_handle() && dice_.percent(70)) slot = {};
  }
}

}  // namespace clf::faults
