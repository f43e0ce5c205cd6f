#include "tests/faults/name_model.hpp"

#include <algorithm>
#include <utility>
#include <vector>

namespace clf::faults {
namespace {

bool changes_names(const Call& call) {
  return call.verb >= Verb::create && call.verb <= Verb::remove_directory;
}

bool is_sync(const Call& call) {
  return call.verb == Verb::sync || call.verb == Verb::sync_names;
}

}  // namespace

bool is_refusal_of_a_path(Code code) {
  constexpr std::array codes{Code::not_found,       Code::exists,         Code::link_loop,
                             Code::not_a_directory, Code::is_a_directory, Code::not_empty,
                             Code::invalid_argument};
  return std::ranges::count(codes, code) > 0;
}

bool is_verdict(const Exchange& exchange) {
  const auto& [call, handle, result] = exchange;
  if (is_sync(call)) return result.ok();
  return call.verb <= Verb::list && (result.ok() || is_refusal_of_a_path(result.code));
}

NameModel::Effect NameModel::apply(const Call& call, Names& names) {
  if (is_sync(call)) return {};
  const Effect effect = names.tree.apply(call);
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
  return effect.code == result.code && effect.listing == result.listing &&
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
    // A first attempt may be seen by others and then lost in a power cut. Only then is it made
    // again.
    if (world.now.has(call.number)) continue;
    if (World first = world;
        world.power_cuts > 0 && changes_names(call) && apply(call, first.now).changed)
      add(first, false);
    World next = world;
    next.to_come &= ~(1U << i);
    std::erase_if(next.in_doubt, [&](int each) { return failed_.at(each).caller == call.caller; });
    const Effect effect = apply(call, next.now);
    if (explains(effect, next.now, exchanges[i])) add(next, effect.drops_file || is_sync(call));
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
  for (const auto& [world, past] : reached) passed_.insert(world.now.tree);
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

void NameModel::observe(const NameTree& seen) {
  Worlds fitting;
  for (auto& [world, past] : worlds_) {
    if (world.now.tree == seen) fitting[{world.now}].merge(past);
  }
  if (fitting.empty()) throw Violation("names: they are in no state that the calls allow");
  worlds_ = std::move(fitting);
  passed_ = {seen};
}

std::set<int> NameModel::files_called(const Path& path) const {
  std::set<int> files;
  for (const NameTree& tree : passed_) files.insert(tree.file_at(path));
  files.erase(0);
  return files;
}

bool NameModel::always_named(int file) const {
  return std::ranges::all_of(passed_, [&](const NameTree& each) { return each.has_file(file); });
}

bool NameModel::ever_named(int file) const {
  return std::ranges::any_of(passed_, [&](const NameTree& each) { return each.has_file(file); });
}

}  // namespace clf::faults
