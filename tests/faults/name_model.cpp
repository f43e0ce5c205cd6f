#include "tests/faults/name_model.hpp"

#include <algorithm>
#include <utility>
#include <vector>

namespace clf::faults {
namespace {

bool changes_names(const Call& call) {
  return call.verb >= Verb::create && call.verb <= Verb::link;
}

bool holds(const NameModel::Entries& entries, int file) {
  return std::ranges::count(entries, file, &NameModel::Entry::file) > 0;
}

}  // namespace

bool is_verdict(const Exchange& exchange) {
  const auto& [call, handle, result] = exchange;
  if (call.verb == Verb::sync || call.verb == Verb::sync_names) return result.ok();
  return call.verb <= Verb::link && (result.ok() || result.code == Code::not_found ||
                                     result.code == Code::exists || result.code == Code::link_loop);
}

// -1 for a loop.
int NameModel::Names::follow(int name) const {
  for (int links = 0; links < name_count; ++links) {
    if (entries[name].link < 0) return name;
    name = entries[name].link;
  }
  return -1;
}

NameModel::Effect NameModel::open(const Call& call, Names& names) {
  if (call.verb == Verb::create_exclusive && names.entries[call.name] != Entry())
    return {Code::exists};
  const int name = names.follow(call.name);
  if (name < 0) return {Code::link_loop};
  int& file = names.entries[name].file;
  if (file != 0) return {.file = file};
  if (call.verb == Verb::open) return {Code::not_found};
  return {.file = file = call.number, .changed = true};
}

// A change that drops a file is durable, since the file's data goes too.
NameModel::Effect NameModel::apply(const Call& call, Names& names) {
  Entry& entry = names.entries[call.name];
  Entry& other = names.entries[call.other_name];
  Effect effect{.changed = true};
  if (call.opens()) {
    effect = open(call, names);
  } else if (!changes_names(call)) {
    return {.durable = true};
  } else if (call.verb == Verb::link) {
    if (entry != Entry()) return {Code::exists};
    entry.link = call.other_name;
  } else if (entry == Entry()) {
    return {Code::not_found};
  } else if (call.verb == Verb::remove) {
    effect.durable = std::exchange(entry, {}).file != 0;
  } else {
    if (call.verb == Verb::rename_if_free && other != Entry()) return {Code::exists};
    effect.durable = std::exchange(other, std::exchange(entry, {})).file != 0;
  }
  if (effect.changed) names.changes.at(call.number / 64) |= uint64_t{1} << call.number % 64;
  return effect;
}

// A sync must not succeed if a change that it vouches for is lost.
bool NameModel::explains(const Effect& effect, const Names& names, const Exchange& exchange) {
  const auto& [call, handle, result] = exchange;
  if (call.verb == Verb::sync) return names.has(handle.file);
  if (call.verb == Verb::sync_names) {
    return std::ranges::all_of(unsynced_by_[call.caller],
                               [&](int change) { return names.has(change); });
  }
  return effect.code == result.code &&
         (!call.opens() || (effect.file == result.handle.file && effect.changed == result.created));
}

NameModel::Worlds NameModel::successors(const World& world, const std::set<Names>& past,
                                        std::span<const Exchange> exchanges) {
  Worlds found;
  const auto add = [&](const World& next, bool durable) {
    std::set<Names>& its_past = found[next];
    its_past.insert(next.now);
    if (!durable) its_past.insert(past.begin(), past.end());
  };
  for (const int number : world.in_doubt) {
    World next = world;
    next.in_doubt.erase(number);
    if (apply(failed_.at(number), next.now).changed) add(next, false);
  }
  for (size_t i = 0; i < exchanges.size(); ++i) {
    if ((world.to_come >> i & 1) == 0) continue;
    const Call& call = exchanges[i].call;
    World next = world;
    next.to_come &= ~(1U << i);
    std::erase_if(next.in_doubt, [&](int each) { return failed_.at(each).caller == call.caller; });
    const Effect effect = apply(call, next.now);
    if (explains(effect, next.now, exchanges[i])) add(next, effect.durable);
  }
  for (const Names& earlier : world.power_cuts > 0 ? past : std::set<Names>())
    add({earlier, world.in_doubt, world.to_come, world.power_cuts - 1}, true);
  return found;
}

void NameModel::step(std::span<const Exchange> exchanges, int power_cuts) {
  Worlds reached;
  std::vector<World> open_ends;
  for (const auto& [before, past] : worlds_) {
    World world{before.now, before.in_doubt, 0, power_cuts};
    for (size_t i = 0; i < exchanges.size(); ++i) {
      const Call& call = exchanges[i].call;
      if (is_verdict(exchanges[i])) {
        world.to_come |= 1U << i;
      } else if (changes_names(call)) {
        world.in_doubt.insert(failed_.emplace(call.number, call).first->first);
      }
    }
    reached[world] = past;
    open_ends.push_back(world);
  }
  while (!open_ends.empty()) {
    const World world = std::move(open_ends.back());
    open_ends.pop_back();
    for (auto& [next, past] : successors(world, reached.at(world), exchanges)) {
      const size_t known = reached[next].size();
      reached[next].merge(past);
      if (reached[next].size() > known) open_ends.push_back(next);
    }
  }
  passed_.clear();
  for (const auto& [world, past] : reached) passed_.insert(world.now.entries);
  std::erase_if(reached, [](const auto& each) {
    return each.first.to_come != 0 || each.first.power_cuts > 0;
  });
  if (reached.empty()) throw Violation("names: no order of the last calls explains their results");
  worlds_ = std::move(reached);

  for (const auto& [call, handle, result] : exchanges) {
    if (call.verb == Verb::sync_names) unsynced_by_.erase(call.caller);
    if (result.ok() && changes_names(call) && (result.created || !call.opens()))
      unsynced_by_[call.caller].insert(call.number);
  }
}

void NameModel::observe(const Entries& seen) {
  Worlds fitting;
  for (auto& [world, past] : worlds_) {
    if (world.now.entries == seen) fitting[{world.now}].merge(past);
  }
  if (fitting.empty()) throw Violation("names: they are in no state that the calls allow");
  worlds_ = std::move(fitting);
  passed_ = {seen};
}

std::set<int> NameModel::files_called(int name) const {
  std::set<int> files;
  for (const Entries& entries : passed_) {
    const int last = Names{entries}.follow(name);
    if (last >= 0 && entries[last].file != 0) files.insert(entries[last].file);
  }
  return files;
}

bool NameModel::always_named(int file) const {
  return std::ranges::all_of(passed_, [&](const Entries& each) { return holds(each, file); });
}

bool NameModel::ever_named(int file) const {
  return std::ranges::any_of(passed_, [&](const Entries& each) { return holds(each, file); });
}

}  // namespace clf::faults
