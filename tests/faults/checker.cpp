#include "tests/faults/checker.hpp"

#include <algorithm>

namespace clf::faults {
namespace {

bool outlived_a_boot(const Handle& handle, const std::array<uint64_t, max_io_servers>& boots) {
  return !std::ranges::equal(handle.boots, boots,
                             [](uint64_t then, uint64_t now) { return then == 0 || then >= now; });
}

}  // namespace

void Checker::step(std::span<const Exchange> exchanges, const Damage& damage) {
  names_.step(exchanges, damage.manager_power_cuts);
  step_files(exchanges, damage);
  step_pointers(exchanges);
  for (const Exchange& each : exchanges) {
    const auto& [call, handle, result] = each;
    if (call.verb == Verb::sync && result.ok() && may_have_lost_writes(handle))
      throw Violation("a sync has succeeded across a power cut: " + to_string(each));
    if (!result.ok() && !result.killed && !is_verdict(each) && !excused(each, damage))
      throw Violation("no fault excuses " + to_string(each));
  }
  for (const Exchange& each : exchanges) {
    if (each.call.verb == Verb::write && each.result.ok()) note_write(each);
  }
  boots_before_ = damage.boots;
}

void Checker::note_write(const Exchange& write) {
  const Handle& handle = write.handle;
  const Cells cells = write.call.cells();
  for (int cell = 0; cell < cell_count; ++cell) {
    const int server = handle.shape.server_of(cell, setup_.servers);
    if (cells[cell]) written_in_[handle.id].at(server).insert(handle.boots.at(server));
  }
}

// A sync vouches for the writes since its open. A server that took none of them does not matter.
bool Checker::may_have_lost_writes(const Handle& handle) const {
  const auto file = written_in_.find(handle.id);
  for (size_t server = 0; file != written_in_.end() && server < max_io_servers; ++server) {
    const std::set<uint64_t>& boots = file->second.at(server);
    const auto first = boots.lower_bound(handle.boots.at(server));
    if (first != boots.end() && *first < boots_before_.at(server)) return true;
  }
  return false;
}

void Checker::step_files(std::span<const Exchange> exchanges, const Damage& damage) {
  std::map<int, FileModel::Step> steps;
  for (const Exchange& each : exchanges) {
    if (each.call.opens()) files_.try_emplace(each.call.number, setup_, each.call.shape);
    if (each.call.uses_handle()) steps[each.handle.file].exchanges.push_back(&each);
  }
  const auto relayouts =
      std::ranges::count(exchanges, Verb::relayout, [](auto& each) { return each.call.verb; });
  for (const auto& [call, handle, result] : exchanges) {
    if (call.verb != Verb::relayout) continue;
    relayout_tried_ = true;
    const std::set<int> candidates = names_.files_called(call.path);
    for (const int file : candidates) {
      files_.at(file).allow(call.shape);
      steps[file].relaid = result.ok() && candidates.size() == 1 && relayouts == 1;
    }
  }
  for (auto& [file, model] : files_) {
    if (!names_.ever_named(file) && !steps.contains(file) && damage.server_power_cuts.empty())
      continue;
    FileModel::Step& step = steps[file];
    step.power_cuts = damage.server_power_cuts;
    step.links_were_cut = damage.link_cut;
    model.step(step);
  }
}

void Checker::step_pointers(std::span<const Exchange> exchanges) {
  std::vector<const Exchange*> answered;
  for (const Exchange& each : exchanges) {
    if (each.call.verb != Verb::advance) continue;
    Pointer& pointer = pointers_[each.call.group];
    pointer.asked |= each.call.distance;
    if (!each.result.ok()) pointer.failed_by[each.call.caller] |= each.call.distance;
    // A pointer goes with its file.
    if (each.result.ok() && names_.always_named(each.handle.file)) answered.push_back(&each);
  }
  std::ranges::sort(answered, {}, [](const Exchange* each) { return each->result.value; });
  for (const Exchange* each : answered) {
    Pointer& pointer = pointers_[each->call.group];
    const int64_t before = each->result.value;
    if ((before & pointer.made) != pointer.made ||
        (before & (~pointer.asked | pointer.never_made | each->call.distance)) != 0)
      throw Violation("a step of a shared pointer is lost, late or doubled: " + to_string(*each));
    pointer.made = before | each->call.distance;
    pointer.never_made |= pointer.failed_by[each->call.caller] & ~before;
  }
}

bool Checker::excused(const Exchange& failed, const Damage& damage) const {
  const auto& [call, handle, result] = failed;
  const bool relayout = call.verb == Verb::relayout;
  const bool holds_a_lock = relayout || call.route == Route::locked;
  const bool power_was_cut = !damage.server_power_cuts.empty();
  switch (result.code) {
    case Code::timed_out:
      return !setup_.long_timeout;
    case Code::unreachable:
      return !setup_.long_timeout || (holds_a_lock && damage.daemon_killed) ||
             (relayout && damage.any_kill);
    case Code::no_space:
      return damage.disk_error;
    case Code::io:
      return damage.disk_error || (holds_a_lock && damage.any_kill) ||
             (relayout && power_was_cut) ||
             (call.uses_handle() && outlived_a_boot(handle, damage.boots)) ||
             ((call.verb == Verb::sync || relayout) && damage.failed_sync) ||
             (call.verb == Verb::sync_names && damage.manager_rebooted);
    case Code::stale:
      if (!call.uses_handle())
        return relayout || (call.opens() && !names_.always_named(call.number));
      return !names_.always_named(handle.file) || files_.at(handle.file).may_be_relaid(handle) ||
             (call.verb == Verb::sync && damage.manager_rebooted);
    case Code::busy:
      return relayout || (call.opens() && call.writable && relayout_tried_);
    default:
      return relayout && is_refusal_of_a_path(result.code);
  }
}

void Checker::audit(const NameTree& names, std::span<const Result> inspections) {
  names_.observe(names);
  for (const Result& seen : inspections) files_.at(seen.handle.file).observe(seen);
  relayout_tried_ = false;
}

}  // namespace clf::faults
