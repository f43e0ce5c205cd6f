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
using Type = Inode::Type;

// While running jobs mean different files by one name, it is a link to this, so that opening it
// fails for all of them instead of giving one the other's bytes.
constexpr std::string_view blocked_target =
    "/jobs mean different files by this name/use absolute names";

bool is_blocked(Vfs& vfs, const std::string& name) {
  return vfs.find(name, Follow::no).value_or(Inode{}).link_target == blocked_target;
}

// Whether `inner` lies in `outer`, and the two mean different local files by its name.
bool diverges(const NameClaim& outer, const NameClaim& inner) {
  return is_within(inner.name, outer.name) &&
         real_local_path(*outer.local_path_of(inner.name)) != inner.local;
}

// Whether staging `input` would change what the `other` job finds under its name, or the reverse.
bool collides(const NameClaim& input, const NameClaim& other) {
  const auto both_have = [](const NameClaim& outer, const NameClaim& inner) {
    std::error_code absent;
    return diverges(outer, inner) &&
           (outer.name == inner.name || fs::exists(*outer.local_path_of(inner.name), absent));
  };
  return both_have(input, other) || (other.input && both_have(other, input));
}

bool holds_local_bytes(Vfs& vfs, const std::string& name, const std::string& local) {
  const auto here = local_vfs();
  const auto is_file = [](const std::optional<Inode>& inode) {
    return inode && inode->type == Type::file;
  };
  if (!is_file(vfs.find(name, Follow::yes)) || !is_file(here->find(local, Follow::yes)))
    return false;
  const auto ours = here->open(local);
  const auto theirs = vfs.open(name);
  const Source::State state = ours->state();
  return state.inode.size == theirs->state().inode.size && has_same_bytes(*ours, state, *theirs);
}

// Moves another job's file or tree to its absolute name, where it has only links so far.
void move_to_absolute_name(Vfs& vfs, const std::string& name, const std::string& absolute) {
  const std::optional<Inode> inode = vfs.find(name, Follow::no);
  if (!inode || inode->type == Type::link) return;
  const std::optional<Inode> old = vfs.find(absolute, Follow::no);
  if (!old || old->type == Type::link) {
    if (old && inode->is_directory()) vfs.remove(absolute, Type::link);
    make_parents(vfs, absolute);
    vfs.rename(name, absolute);
  } else if (old->is_directory() && inode->is_directory()) {
    for (const NamedInode& entry : vfs.list(name))
      move_to_absolute_name(vfs, path_in(name, entry.name), path_in(absolute, entry.name));
  }
}

void block(Vfs& vfs, const std::string& name) {
  if (is_blocked(vfs, name)) return;
  if (const std::optional<Inode> old = vfs.find(name, Follow::no)) {
    if (old->type == Type::link) {
      vfs.remove(name, Type::link);
    } else {
      report(fmt::format("clf:{} is now clf:{}", name, set_aside(vfs, name)));
    }
  }
  make_parents(vfs, name);
  vfs.make_link(name, std::string(blocked_target));
}

bool can_move(const NameClaim& claim) {
  return !claim.absolute_name.empty() && !is_within(claim.absolute_name, claim.name);
}

bool is_needed(const std::string& path, const std::vector<NameClaim>& running) {
  return std::ranges::any_of(
      running, [&](const NameClaim& claim) { return claim.input && is_within(path, claim.name); });
}

}  // namespace

std::vector<NameClaim> JobInputs::claims() const {
  std::vector<NameClaim> claims;
  for (const StagedPath& input : paths_) {
    claims.push_back(claim_of(input, input.name, true, all_));
    if (all_ && !input.alias.empty()) claims.push_back(claim_of(input, input.alias, true, all_));
  }
  return claims;
}

// The claim on an input's relative name, by which a job in another directory means another file.
// If the input has no such name, the claim on its only one.
NameClaim JobInputs::relative_claim(const StagedPath& input) const {
  const bool other = all_ && !input.alias.empty() && input.name == input.absolute_name();
  return claim_of(input, other ? input.alias : input.name, true, all_);
}

void JobInputs::copy_in(const std::shared_ptr<Client>& client,
                        const std::vector<NameClaim>& outputs,
                        const std::vector<NameClaim>& running) {
  const auto vfs = clf_vfs(client);
  const Context context{client, *vfs, outputs, running};
  // Where each input is, and its second name if it gets one.
  std::vector<StagedPath> placed;
  // One at a time, since an input may lie in another.
  for (const StagedPath& input : paths_) {
    const NameClaim claim = relative_claim(input);
    relative_names_.push_back(claim.name);
    if (copy_if_conflicting(context, input)) {
      if (can_move(claim)) placed.push_back({input.local, claim.absolute_name});
      if (!is_blocked(*vfs, claim.name)) placed.push_back({input.local, claim.name});
      continue;
    }
    StagedPath& path = placed.emplace_back(input);
    if (!all_) path.alias.clear();
    // The root cannot be a link, so the working directory's absolute name is.
    if (path.alias == "/") std::swap(path.name, path.alias);
    copy(context, path, path.name);
  }
  refuse_outputs_over_inputs(context);
  std::vector<std::string> extra_files;
  for (const StagedPath& input : placed) note_origins(*vfs, input, extra_files);
  std::erase_if(extra_files, [&](const std::string& path) {
    return has(vfs->find(path, Follow::no).value_or(Inode{}).id());
  });
  report_files(*vfs, extra_files,
               "warning: beside its inputs, the job will find these files of other jobs: ");
  for (const StagedPath& input : placed) {
    if (!input.alias.empty()) add_alias(context, input.name, input.alias);
  }
}

// A blocked name is no reason to refuse, since the job cannot write it.
void JobInputs::refuse_outputs_over_inputs(const Context& context) {
  for (const NameClaim& output : context.outputs) {
    for (const NameClaim& other : context.running) {
      const bool matched = is_pattern(output.name) && output.covers(other.name) &&
                           real_local_path(*output.local_path_of(other.name)) != other.local;
      if (!other.input || !(matched || collides(other, output)) ||
          is_blocked(context.vfs, other.name) || is_blocked(context.vfs, output.name))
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
  Vfs& vfs = context.vfs;
  // Removes links that a killed job has left, which could dangle or lead this copy to another file.
  for (std::string above = parent_of(name); above != "/"; above = parent_of(above)) {
    if (is_blocked(vfs, above) && !is_needed(above, context.running)) vfs.remove(above, Type::link);
  }
  make_parents(vfs, name);
  const auto is_running_output = [&](const std::string& path) {
    return is_output(path, context.running);
  };
  if (const auto old = vfs.find(name, Follow::no);
      old && old->type == Type::link &&
      !(is_running_output(name) && !is_blocked(vfs, name) && vfs.find(name, Follow::yes)))
    vfs.remove(name, old->type);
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

// Whether `name` in clf, which the job of `conflict` has staged in, can stand for the file or tree
// `local`: it holds the same, and no job is to write it.
bool JobInputs::can_share(const Context& context, const std::string& name, const std::string& local,
                          const NameClaim& conflict) {
  const std::optional<Inode> inode = context.vfs.find(name, Follow::no);
  if (!inode) return false;
  std::error_code absent;
  if (inode->type == Type::link && fs::is_symlink(local, absent))
    return fs::read_symlink(local, absent) == inode->link_target;
  if (!inode->is_directory()) {
    return !is_output(name, context.outputs) && !is_output(name, context.running) &&
           !is_blocked(context.vfs, name) && holds_local_bytes(context.vfs, name, local);
  }
  if (!fs::is_directory(local, absent)) return false;
  const auto only_other_job_has = [&](const NamedInode& entry) {
    const std::optional<std::string> theirs = conflict.local_path_of(path_in(name, entry.name));
    return theirs && fs::exists(*theirs, absent) && !fs::exists(path_in(local, entry.name), absent);
  };
  return std::ranges::none_of(context.vfs.list(name), only_other_job_has) &&
         std::ranges::all_of(local_vfs()->list(local), [&](const NamedInode& entry) {
           return can_share(context, path_in(name, entry.name), path_in(local, entry.name),
                            conflict);
         });
}

// False if no running job means another file by the input's name. Otherwise each job gets its own
// under the absolute name, or this throws.
bool JobInputs::copy_if_conflicting(const Context& context, const StagedPath& input) {
  const NameClaim own = relative_claim(input);
  const bool blocked = is_blocked(context.vfs, own.name);
  const auto conflict = std::ranges::find_if(context.running, [&](const NameClaim& other) {
    return collides(own, other) || (blocked && other.name == own.name);
  });
  if (conflict == context.running.end()) return false;
  if (conflict->input && can_share(context, own.name, input.local, *conflict)) {
    if (can_move(own)) copy(context, input, own.absolute_name);
    return true;
  }
  std::vector<NameClaim> moving = context.running;
  std::erase_if(moving, [&](const NameClaim& other) {
    return !collides(own, other) && !is_within(other.name, own.name);
  });
  if (!can_move(own) || !std::ranges::all_of(moving, can_move)) {
    throw Error(
        Code::busy,
        fmt::format(
            "cannot stage in {0}: a running job has clf:{1} for {2}. Choose another name with "
            "--stage-in {0}=clf:NAME, or give each job a service of its own",
            input.local, conflict->name, conflict->local));
  }
  copy(context, input, own.absolute_name);
  for (const NameClaim& other : moving)
    move_to_absolute_name(context.vfs, other.name, other.absolute_name);
  block(context.vfs, own.name);
  report(fmt::format(
      "warning: a running job has clf:{} for {}, so until both have ended, each can open its "
      "own only by its absolute name, here {}",
      conflict->name, conflict->local, own.absolute_name));
  return true;
}

// An input directory merges with one in a kept service, whose other files go to `extra_files`.
void JobInputs::note_origins(Vfs& vfs, const StagedPath& input,
                             std::vector<std::string>& extra_files) {
  for (NamedInode& entry : walk(vfs, input.name)) {
    const std::string local = moved_path(entry.name, input.name, input.local);
    std::error_code absent;
    if (fs::exists(fs::symlink_status(local, absent))) {
      origins_[entry.inode.id()].insert(real_local_path(local));
      if (entry.inode.type == Type::file) files_.push_back(std::move(entry));
    } else if (entry.inode.type == Type::file) {
      extra_files.push_back(entry.name);
    }
  }
}

bool JobInputs::came_from(uint64_t id, const std::string& local_path) const {
  return has(id) && origins_.at(id).contains(real_local_path(local_path));
}

void JobInputs::add_alias(const Context& context, const std::string& name,
                          const std::string& other) {
  Vfs& vfs = context.vfs;
  const std::string target = fs::path(name).lexically_relative(parent_of(other));
  const std::optional<Inode> old = vfs.find(other, Follow::no);
  if (old && old->type != Type::link) {
    const Inode input = vfs.find(name, Follow::yes).value_or(Inode{});
    if (old->identity == input.identity) return;
    if (old->is_directory() && input.is_directory()) {
      for (const NamedInode& entry : vfs.list(name)) {
        const std::string inner = path_in(name, entry.name);
        if (!is_within(other, inner) && inner != set_aside_directory)
          add_alias(context, inner, path_in(other, entry.name));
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
      if (holds_local_bytes(vfs, other, local)) return;
      throw replaces_running_output(local, other);
    }
    report(
        fmt::format("clf:{} is from before this job and in the way of its input; it is now clf:{}",
                    other, set_aside(vfs, other)));
  } else if (old && old->link_target != target) {
    vfs.remove(other, Type::link);
  }
  for (std::string& directory : make_parents(vfs, other))
    alias_paths_.push_back(std::move(directory));
  // Another job may be opening its input through a link that is there.
  if (!old || old->link_target != target) vfs.make_link(other, target);
  alias_paths_.push_back(other);
}

// A file that the job has put in the place of a link stays, as does a directory that it has filled.
void JobInputs::remove_links(Vfs& vfs, const std::vector<NameClaim>& running) {
  for (const std::string& name : relative_names_) {
    if (!is_needed(name, running) && is_blocked(vfs, name)) vfs.remove(name, Type::link);
  }
  for (; !alias_paths_.empty(); alias_paths_.pop_back()) {
    const std::string& path = alias_paths_.back();
    const std::optional<Inode> inode = vfs.find(path, Follow::no);
    if (inode && !is_needed(path, running) &&
        (inode->is_directory() ? vfs.list(path).empty() : inode->type == Type::link))
      vfs.remove(path, inode->type);
  }
}

}  // namespace clf
