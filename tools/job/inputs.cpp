#include "tools/job/inputs.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <filesystem>

#include "tools/copy/paths.hpp"
#include "tools/copy/run.hpp"
#include "tools/job/earlier_files.hpp"
#include "tools/job/file_tree.hpp"
#include "tools/terminal/output.hpp"

namespace clf {
namespace {

namespace fs = std::filesystem;
using Type = Node::Type;

// While running jobs mean different files by one name, it is a link to this, so that opening it
// fails for all of them instead of giving one the other's bytes.
constexpr std::string_view blocked_target =
    "/jobs mean different files by this name/use absolute names";

bool is_blocked(Place& place, const std::string& name) {
  return place.find(name, Follow::no).value_or(Node{}).link_target == blocked_target;
}

// Whether `inner` lies in `outer`, and the two mean different local files by its name.
bool diverges(const Claim& outer, const Claim& inner) {
  return is_within(inner.name, outer.name) &&
         real_local_path(*outer.local_path_of(inner.name)) != inner.local;
}

// Whether staging `input` would change what the `other` job finds under its name, or the reverse.
bool collides(const Claim& input, const Claim& other) {
  const auto both_have = [](const Claim& outer, const Claim& inner) {
    std::error_code absent;
    return diverges(outer, inner) &&
           (outer.name == inner.name || fs::exists(*outer.local_path_of(inner.name), absent));
  };
  return both_have(input, other) || (other.input && both_have(other, input));
}

bool holds_local_bytes(Place& place, const std::string& name, const std::string& local) {
  const auto here = local_place();
  const auto is_file = [](const std::optional<Node>& node) {
    return node && node->type == Type::file;
  };
  if (!is_file(place.find(name, Follow::yes)) || !is_file(here->find(local, Follow::yes)))
    return false;
  const auto ours = here->open(local);
  const auto theirs = place.open(name);
  const Source::State state = ours->state();
  return state.node.size == theirs->state().node.size && has_same_bytes(*ours, state, *theirs);
}

// Moves another job's file or tree to its absolute name, where it has only links so far.
void move_to_absolute_name(Place& place, const std::string& name, const std::string& absolute) {
  const std::optional<Node> node = place.find(name, Follow::no);
  if (!node || node->type == Type::link) return;
  const std::optional<Node> old = place.find(absolute, Follow::no);
  if (!old || old->type == Type::link) {
    if (old && node->is_directory()) place.remove(absolute, Type::link);
    make_parents(place, absolute);
    place.rename(name, absolute);
  } else if (old->is_directory() && node->is_directory()) {
    for (const NamedNode& entry : place.list(name))
      move_to_absolute_name(place, path_in(name, entry.name), path_in(absolute, entry.name));
  }
}

void block(Place& place, const std::string& name) {
  if (is_blocked(place, name)) return;
  if (const std::optional<Node> old = place.find(name, Follow::no)) {
    if (old->type == Type::link) {
      place.remove(name, Type::link);
    } else {
      report(fmt::format("clf:{} is now clf:{}", name, set_aside(place, name)));
    }
  }
  make_parents(place, name);
  place.make_link(name, std::string(blocked_target));
}

bool can_move(const Claim& claim) {
  return !claim.absolute_name.empty() && !is_within(claim.absolute_name, claim.name);
}

bool is_needed(const std::string& path, const std::vector<Claim>& running) {
  return std::ranges::any_of(
      running, [&](const Claim& claim) { return claim.input && is_within(path, claim.name); });
}

}  // namespace

JobInputs::JobInputs(std::vector<StagedPath> paths, bool all)
    : paths_(std::move(paths)), all_(all) {}

std::vector<Claim> JobInputs::claims() const {
  std::vector<Claim> claims;
  for (const StagedPath& input : paths_) {
    claims.push_back(claim_of(input, input.name, true, all_));
    if (all_ && !input.other_name.empty())
      claims.push_back(claim_of(input, input.other_name, true, all_));
  }
  return claims;
}

// The claim on an input's relative name, by which a job in another directory means another file.
// If the input has no such name, the claim on its only one.
Claim JobInputs::relative_claim(const StagedPath& input) const {
  const bool other = all_ && !input.other_name.empty() && input.name == input.absolute_name();
  return claim_of(input, other ? input.other_name : input.name, true, all_);
}

void JobInputs::copy_in(const std::shared_ptr<Client>& client, const std::vector<Claim>& outputs,
                        const std::vector<Claim>& running) {
  const auto place = clf_place(client);
  const Context context{client, *place, outputs, running};
  // Where each input is, and its second name if it gets one.
  std::vector<StagedPath> placed;
  // One at a time, since an input may lie in another.
  for (const StagedPath& input : paths_) {
    const Claim claim = relative_claim(input);
    relative_names_.push_back(claim.name);
    if (copy_if_contested(context, input)) {
      if (can_move(claim)) placed.push_back({input.local, claim.absolute_name});
      if (!is_blocked(*place, claim.name)) placed.push_back({input.local, claim.name});
      continue;
    }
    StagedPath& path = placed.emplace_back(input);
    if (!all_) path.other_name.clear();
    // The root cannot be a link, so the working directory's absolute name is.
    if (path.other_name == "/") std::swap(path.name, path.other_name);
    copy(context, path, path.name);
  }
  refuse_outputs_over_inputs(context);
  std::vector<std::string> strangers;
  for (const StagedPath& input : placed) note_origins(*place, input, strangers);
  std::erase_if(strangers, [&](const std::string& path) {
    return has(place->find(path, Follow::no).value_or(Node{}).id());
  });
  report_files(*place, strangers,
               "warning: beside its inputs, the job will find these files of other jobs: ");
  for (const StagedPath& input : placed) {
    if (!input.other_name.empty()) add_other_name(context, input.name, input.other_name);
  }
}

// A name that this job's own input has just blocked cannot be written.
void JobInputs::refuse_outputs_over_inputs(const Context& context) {
  for (const Claim& output : context.outputs) {
    for (const Claim& other : context.running) {
      const bool matched = is_pattern(output.name) && output.covers(other.name) &&
                           real_local_path(*output.local_path_of(other.name)) != other.local;
      if (!other.input || !(matched || collides(other, output)) ||
          is_blocked(context.place, other.name) || is_blocked(context.place, output.name))
        continue;
      throw Error(Code::busy,
                  fmt::format("cannot stage out {0}: a running job has clf:{1} for its input {2}. "
                              "Choose another name with --stage-out {0}=clf:NAME, or give each job "
                              "a service of its own",
                              output.local, other.name, other.local));
    }
  }
}

void JobInputs::copy(const Context& context, const StagedPath& input, const std::string& name) {
  Place& place = context.place;
  // A link that a killed job has left must not lead this copy over another file, or nowhere.
  for (std::string above = parent_of(name); above != "/"; above = parent_of(above)) {
    if (is_blocked(place, above) && !is_needed(above, context.running))
      place.remove(above, Type::link);
  }
  make_parents(place, name);
  const auto is_running_output = [&](const std::string& path) {
    return is_output(path, context.running);
  };
  if (const auto old = place.find(name, Follow::no);
      old && old->type == Type::link &&
      !(is_running_output(name) && !is_blocked(place, name) && place.find(name, Follow::yes)))
    place.remove(name, old->type);
  if (!run_copies(context.client, {{input.local, "clf:" + name}},
                  {.recursive = true,
                   .follow_links = true,
                   .preserve = true,
                   .staging = true,
                   .is_running_output = is_running_output,
                   .mark = input.implied})) {
    throw Error(Code::io, "cannot stage in " + input.local);
  }
}

// Whether `name` in clf, which the `rival` has staged in, can stand for the file or tree `local`:
// it holds the same, and no job is to write it.
bool JobInputs::can_share(const Context& context, const std::string& name, const std::string& local,
                          const Claim& rival) {
  const std::optional<Node> node = context.place.find(name, Follow::no);
  if (!node) return false;
  std::error_code absent;
  if (node->type == Type::link && fs::is_symlink(local, absent))
    return fs::read_symlink(local, absent) == node->link_target;
  if (!node->is_directory()) {
    return !is_output(name, context.outputs) && !is_output(name, context.running) &&
           !is_blocked(context.place, name) && holds_local_bytes(context.place, name, local);
  }
  if (!fs::is_directory(local, absent)) return false;
  const auto is_the_rivals_alone = [&](const NamedNode& entry) {
    const std::optional<std::string> theirs = rival.local_path_of(path_in(name, entry.name));
    return theirs && fs::exists(*theirs, absent) && !fs::exists(path_in(local, entry.name), absent);
  };
  return std::ranges::none_of(context.place.list(name), is_the_rivals_alone) &&
         std::ranges::all_of(local_place()->list(local), [&](const NamedNode& entry) {
           return can_share(context, path_in(name, entry.name), path_in(local, entry.name), rival);
         });
}

// False if no running job means another file by the input's name. Otherwise each job gets its own
// under the absolute name, or this throws.
bool JobInputs::copy_if_contested(const Context& context, const StagedPath& input) {
  const Claim own = relative_claim(input);
  const bool blocked = is_blocked(context.place, own.name);
  const auto rival = std::ranges::find_if(context.running, [&](const Claim& other) {
    return collides(own, other) || (blocked && other.name == own.name);
  });
  if (rival == context.running.end()) return false;
  if (rival->input && can_share(context, own.name, input.local, *rival)) {
    if (can_move(own)) copy(context, input, own.absolute_name);
    return true;
  }
  std::vector<Claim> moving = context.running;
  std::erase_if(moving, [&](const Claim& other) {
    return !collides(own, other) && !is_within(other.name, own.name);
  });
  if (!can_move(own) || !std::ranges::all_of(moving, can_move)) {
    throw Error(
        Code::busy,
        fmt::format(
            "cannot stage in {0}: a running job has clf:{1} for {2}. Choose another name with "
            "--stage-in {0}=clf:NAME, or give each job a service of its own",
            input.local, rival->name, rival->local));
  }
  copy(context, input, own.absolute_name);
  for (const Claim& other : moving)
    move_to_absolute_name(context.place, other.name, other.absolute_name);
  block(context.place, own.name);
  report(fmt::format(
      "warning: a running job has clf:{} for {}, so until both have ended, each can open its "
      "own only by its absolute name, here {}",
      rival->name, rival->local, own.absolute_name));
  return true;
}

// Directories merge with those that a kept service has, so some files in them may be `strangers`.
void JobInputs::note_origins(Place& place, const StagedPath& input,
                             std::vector<std::string>& strangers) {
  for (NamedNode& entry : walk(place, input.name)) {
    const std::string local = moved_path(entry.name, input.name, input.local);
    std::error_code absent;
    if (fs::exists(fs::symlink_status(local, absent))) {
      origins_[entry.node.id()].insert(real_local_path(local));
      if (entry.node.type == Type::file) files_.push_back(std::move(entry));
    } else if (entry.node.type == Type::file) {
      strangers.push_back(entry.name);
    }
  }
}

bool JobInputs::came_from(uint64_t id, const std::string& local_path) const {
  return has(id) && origins_.at(id).contains(real_local_path(local_path));
}

void JobInputs::add_other_name(const Context& context, const std::string& name,
                               const std::string& other) {
  Place& place = context.place;
  const std::string target = fs::path(name).lexically_relative(parent_of(other));
  const std::optional<Node> old = place.find(other, Follow::no);
  if (old && old->type != Type::link) {
    const Node input = place.find(name, Follow::yes).value_or(Node{});
    if (old->identity == input.identity) return;
    if (old->is_directory() && input.is_directory()) {
      for (const NamedNode& entry : place.list(name)) {
        const std::string inner = path_in(name, entry.name);
        if (!is_within(other, inner) && inner != set_aside_directory)
          add_other_name(context, inner, path_in(other, entry.name));
      }
      return;
    }
    // This job or a running one has staged it in under that very name.
    if (has(old->id()) || is_needed(other, context.running)) {
      return report(fmt::format("the input is clf:{}; clf:{} exists already, and stays as it is",
                                name, other));
    }
    if (!has(input.id())) return;
    if (is_output(other, context.running)) {
      const std::string& local = *origins_.at(input.id()).begin();
      if (holds_local_bytes(place, other, local)) return;
      throw replaces_running_output(local, other);
    }
    report(
        fmt::format("clf:{} is from before this job and in the way of its input; it is now clf:{}",
                    other, set_aside(place, other)));
  } else if (old && old->link_target != target) {
    place.remove(other, Type::link);
  }
  for (std::string& directory : make_parents(place, other))
    scaffold_.push_back(std::move(directory));
  // Another job may be opening its input through a link that is there.
  if (!old || old->link_target != target) place.make_link(other, target);
  scaffold_.push_back(other);
}

// A file that the job has put in the place of a link stays, as does a directory that it has filled.
void JobInputs::remove_links(Place& place, const std::vector<Claim>& running) {
  for (const std::string& name : relative_names_) {
    if (!is_needed(name, running) && is_blocked(place, name)) place.remove(name, Type::link);
  }
  for (; !scaffold_.empty(); scaffold_.pop_back()) {
    const std::string& path = scaffold_.back();
    const std::optional<Node> node = place.find(path, Follow::no);
    if (node && !is_needed(path, running) &&
        (node->is_directory() ? place.list(path).empty() : node->type == Type::link))
      place.remove(path, node->type);
  }
}

}  // namespace clf
