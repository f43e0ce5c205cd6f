#include "tools/job/outputs.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <filesystem>

#include "base/file_time.hpp"
#include "tools/copy/paths.hpp"
#include "tools/copy/run.hpp"
#include "tools/copy/staged_mark.hpp"
#include "tools/job/earlier_files.hpp"
#include "tools/job/file_tree.hpp"
#include "tools/job/other_writers.hpp"
#include "tools/process/signals.hpp"
#include "tools/terminal/output.hpp"

namespace clf {
namespace {

namespace fs = std::filesystem;
using Type = Inode::Type;

bool is_copy_of(const std::string& local, const FileRevision& file) {
  std::error_code absent;
  if (!fs::is_regular_file(local, absent)) return false;
  const Inode copy = local_vfs()->find(local, Follow::yes).value_or(Inode{});
  return copy.size == file.size && is_same_time(copy.modified_ns, file.modified_ns);
}

std::vector<std::string> names_of(const StagedPath& output) {
  if (output.alias.empty() || output.alias == output.name) return {output.name};
  return {output.name, output.alias};
}

// The local files and trees that are there now, and that the output may replace or add to.
std::vector<std::string> local_matches(const StagedPath& output) {
  std::vector<std::string> matches{output.local};
  if (output.named || !is_pattern(output.local)) return matches;
  std::error_code unreadable;
  for (const fs::directory_entry& entry :
       fs::directory_iterator(parent_of(output.local), unreadable)) {
    if (matches_pattern(base_name(output.local), entry.path().filename()))
      matches.push_back(entry.path());
  }
  return matches;
}

}  // namespace

JobOutputs::JobOutputs(std::vector<StagedPath> paths, const JobInputs& inputs,
                       const std::string& service_directory, bool temporary, bool all)
    : paths_(std::move(paths)),
      inputs_(inputs),
      temporary_(temporary),
      all_(all),
      local_changes_(service_directory) {}

std::vector<NameClaim> JobOutputs::claims() const {
  std::vector<NameClaim> claims;
  for (const StagedPath& output : paths_) {
    for (const std::string& name : names_of(output))
      claims.push_back(claim_of(output, name, false, all_));
  }
  return claims;
}

// What is in clf under `name`, less the output's other name. That matters for the working
// directory, whose relative name is the root and so holds its absolute name.
std::vector<JobOutputs::Entry> JobOutputs::entries_of(Vfs& vfs, const StagedPath& output,
                                                      const std::string& name) {
  std::vector<Entry> entries;
  std::error_code absent;
  for (const std::string& match : matches_of(vfs, name)) {
    const std::string directory = output.named ? output.local : parent_of(output.local);
    const bool into =
        match != name ||
        (output.named && (output.local.ends_with('/') || fs::is_directory(output.local, absent)) &&
         !vfs.find(match, Follow::yes).value_or(Inode{}).is_directory());
    const std::string target = into ? path_in(directory, base_name(match)) : output.local;
    for (NamedInode& found : walk(vfs, match, name == output.name ? output.alias : output.name)) {
      entries.push_back({found.name, moved_path(found.name, match, target), std::move(found.inode),
                         found.name == match, output.implied});
    }
  }
  return entries;
}

void JobOutputs::prepare(const std::shared_ptr<Client>& client,
                         const std::vector<NameClaim>& running) {
  const auto vfs = clf_vfs(client);
  std::map<uint64_t, Entry> files;
  for (const StagedPath& output : paths_) {
    for (const std::string& name : names_of(output)) {
      for (Entry& entry : entries_of(*vfs, output, name)) {
        before_.emplace(entry.local, entry.id());
        if (entry.inode.type == Type::file) files.emplace(entry.id(), std::move(entry));
      }
    }
  }
  std::vector<NamedInode> watched = temporary_ ? inputs_.files() : std::vector<NamedInode>();
  for (const auto& [id, file] : files) {
    if (!temporary_) watched.push_back({file.path, file.inode});
  }
  revisions_ = read_revisions(*client, watched);
  std::vector<std::string> hidden;
  for (const auto& [id, file] : files) {
    if (!inputs_.has(id) && revisions_.contains(id) && hide_if_outdated(*vfs, file, running))
      hidden.push_back(file.path);
  }
  if (hidden.empty()) return;
  report(fmt::format(
      "the job starts without these files of an earlier job, since the local ones are missing "
      "or differ: {}. Meanwhile they are in clf:{}",
      shown_list(*vfs, hidden), hidden_directory));
}

void JobOutputs::watch_local_files() {
  for (const StagedPath& output : paths_) local_changes_.watch(local_matches(output));
}

// Without clf the program would find the local file. If it wrote over the old one in clf instead,
// the bytes that it did not write would be the earlier job's. But a file that was staged in from
// elsewhere, or that the user calls by its name in clf, is meant to be shared between jobs.
bool JobOutputs::hide_if_outdated(Vfs& vfs, const Entry& file,
                                  const std::vector<NameClaim>& running) {
  const FileRevision& revision = revisions_.at(file.id());
  const bool matches_local = is_copy_of(file.local, revision);
  const auto covers = [&](const NameClaim& claim) { return claim.covers(file.path); };
  const auto staged = staged_direction(file.inode.accessed_ns, revision.modified_ns);
  const bool stands_for_local =
      staged && ((staged == Staged::out && file.implied) ||
                 file.inode.accessed_ns == staged_mark(revision.modified_ns, *staged, file.local));
  if (!matches_local && stands_for_local && std::ranges::none_of(running, covers)) {
    hide(vfs, file.path);
    return true;
  }
  if (revision.size > 0) (matches_local ? matching_local_ : differing_local_).insert(file.id());
  return false;
}

// A job that removes a local file means to start it afresh, but has then found the old one in clf.
// Only if that has shrunk is it known that the program has truncated the old bytes by itself.
void JobOutputs::note_reused_files(Vfs& vfs, const std::vector<Entry>& entries) {
  for (const Entry& file : entries) {
    const bool input = inputs_.came_from(file.id(), file.local) && revisions_.contains(file.id());
    if ((input || matching_local_.contains(file.id())) &&
        local_changes_.look_up(real_local_path(file.local)).value_or(Inode{}).size == 0 &&
        vfs.open(file.path)->state().inode.size >= revisions_.at(file.id()).size)
      differing_local_.insert(file.id());
  }
}

std::set<uint64_t> JobOutputs::unchanged_among(Client& client,
                                               const std::vector<NamedInode>& files) const {
  std::vector<NamedInode> known;
  std::ranges::copy_if(files, std::back_inserter(known), [&](const NamedInode& file) {
    return revisions_.contains(file.inode.id());
  });
  std::set<uint64_t> unchanged;
  for (const auto& [id, revision] : read_revisions(client, known)) {
    if (revisions_.contains(id) && revisions_.at(id) == revision) unchanged.insert(id);
  }
  return unchanged;
}

// Whether another job has staged in the old local file meanwhile, and nobody has written the copy.
bool JobOutputs::is_others_input(Vfs& vfs, const Entry& file,
                                 const std::vector<NameClaim>& concurrent) const {
  const auto covers = [&](const NameClaim& claim) {
    return claim.input && claim.covers(file.path);
  };
  if (inputs_.has(file.id()) || std::ranges::none_of(concurrent, covers)) return false;
  const Inode inode = vfs.open(file.path)->state().inode;
  const std::string real = real_local_path(file.local);
  const std::optional<Inode> local = local_changes_.look_up(real);
  return inode.accessed_ns == staged_mark(inode.modified_ns, Staged::in, real) && local &&
         is_same_time(local->modified_ns, inode.modified_ns) &&
         !local_changes_.differs(real, *local);
}

void JobOutputs::note_unwritten(const Entry& file, Selection& selection) const {
  const FileRevision& revision = revisions_.at(file.id());
  if (is_copy_of(file.local, revision)) {
    // Creating an empty file again leaves no trace.
    selection.up_to_date |= revision.size == 0;
  } else if (!staged_direction(file.inode.accessed_ns, revision.modified_ns)) {
    selection.never_staged.push_back(file.path);
  }
}

JobOutputs::Selection JobOutputs::select(const std::shared_ptr<Client>& client,
                                         const StagedPath& output, const std::string& name,
                                         const std::vector<NameClaim>& concurrent) const {
  const auto vfs = clf_vfs(client);
  const std::vector<Entry> entries = entries_of(*vfs, output, name);
  std::vector<NamedInode> inodes;
  inodes.reserve(entries.size());
  for (const Entry& entry : entries) inodes.push_back({entry.path, entry.inode});
  const std::set<uint64_t> unchanged = unchanged_among(*client, inodes);
  const NameClaim own = claim_of(output, name, false, all_);
  // The root holds all other absolute names too, which the user has not asked for by this one.
  const bool implicit_root = name == "/" && name != output.name;
  const auto is_named_output = [&](const std::string& path) {
    return std::ranges::any_of(paths_, [&](const StagedPath& other) {
      return other.name != "/" && claim_of(other, other.name, false, all_).covers(path);
    });
  };
  Selection selection;
  std::set<std::string> parents;  // Of those chosen.
  for (auto entry = entries.rbegin(); entry != entries.rend(); ++entry) {
    const bool file = entry->inode.type == Type::file;
    const bool written = file && !unchanged.contains(entry->id());
    const bool input = inputs_.has(entry->id());
    if (!parents.contains(entry->path)) {
      if (!written && inputs_.came_from(entry->id(), entry->local)) {
        selection.up_to_date = true;
        continue;
      }
      if (!written && !input && before_.contains({entry->local, entry->id()})) {
        if (file) note_unwritten(*entry, selection);
        continue;
      }
      if (is_input_alias(entry->path, entry->inode, concurrent)) continue;
      if (file && is_others_input(*vfs, *entry, concurrent)) continue;
      if (implicit_root && (!written || is_named_output(entry->path))) continue;
      // The directories that only lead to the working directory's absolute name.
      if (name == "/" && entry->inode.is_directory() && is_within(output.alias, entry->path))
        continue;
      if (const NameClaim* conflict = find_conflict(own, entry->path, concurrent);
          conflict && (written || !input)) {
        if (!file || conflict->is_absolute()) continue;
        selection.ambiguous.push_back(*entry);
        selection.conflict = conflict->local;
        continue;
      }
    }
    selection.chosen.push_back(*entry);
    parents.insert(parent_of(entry->path));
  }
  return selection;
}

bool JobOutputs::copy_entries(const std::shared_ptr<Client>& client,
                              const std::vector<Entry>& entries,
                              const std::vector<NameClaim>& concurrent) {
  StageOut stage_out{.results = local_results_};
  std::vector<CopyRequest> requests;
  std::vector<std::string> overwritten;
  for (const Entry& entry : entries) {
    stage_out.paths.insert(entry.path);
    if (is_output(entry.path, concurrent)) stage_out.shared.insert(entry.path);
    if (differing_local_.erase(entry.id()) != 0) overwritten.push_back(entry.path);
    if (!entry.top) continue;
    requests.push_back({"clf:" + entry.path, entry.local});
    make_parents(*local_vfs(), entry.local);
  }
  const auto vfs = clf_vfs(client);
  report_files(*vfs, overwritten,
               "warning: these files were in clf before the job, and keep any old bytes that it "
               "has neither overwritten nor cut off: ");
  stage_out.on_copied = [&](const std::string& path, const Inode& file, const std::string& local) {
    if (!temporary_)
      vfs->change(path, {.accessed_ns = staged_mark(file.modified_ns, Staged::out, local)});
  };
  for (const Entry& entry : entries) copied_.insert(entry.id());
  return run_copies(client, requests,
                    {.recursive = true,
                     .preserve = true,
                     .force = true,
                     .sync = true,
                     .staging = true,
                     .stage_out = &stage_out});
}

std::vector<std::string> JobOutputs::files_among(const std::vector<Entry>& entries) {
  std::vector<std::string> files;
  for (const Entry& entry : entries) {
    if (entry.inode.type == Type::file) files.push_back(entry.path);
  }
  return files;
}

bool JobOutputs::copy_output(const std::shared_ptr<Client>& client, const StagedPath& output,
                             const ConcurrentJobs& concurrent,
                             const std::vector<NameClaim>& running) {
  const auto vfs = clf_vfs(client);
  bool complete = true;
  bool found = false;
  std::set<std::string> delivered;
  std::vector<Selection> selections;
  for (const std::string& name : names_of(output)) {
    Selection selection = select(client, output, name, concurrent.claims);
    // The working directory's relative name is the root, which all jobs write.
    if (found && name == "/" && !concurrent.empty()) {
      std::ranges::copy(selection.ambiguous, std::back_inserter(selection.chosen));
      report_files(*vfs, files_among(selection.chosen),
                   fmt::format("warning: these files stay in clf, since they are not under clf:{} "
                               "and other jobs ran at the same time: ",
                               output.local));
      break;
    }
    found |= selection.has_result();
    for (const Entry& entry : selection.chosen) delivered.insert(entry.local);
    note_reused_files(*vfs, selection.chosen);
    const std::vector<std::string> files = files_among(selection.chosen);
    if (output.implied && name != output.absolute_name())
      warn_of_foreign_job(*vfs, files, concurrent);
    warn_of_unfinished_files(*vfs, files, running);
    complete &= copy_entries(client, selection.chosen, concurrent.claims);
    selections.push_back(std::move(selection));
  }
  for (const Selection& selection : selections) {
    std::vector<std::string> undelivered;
    for (const Entry& entry : selection.ambiguous) {
      if (!delivered.contains(entry.local)) undelivered.push_back(entry.path);
    }
    report_files(*vfs, selection.never_staged,
                 "warning: these files of an earlier job have no local copy, and this job has not "
                 "written them; get them with `clf cp`: ");
    if (undelivered.empty()) continue;
    report(fmt::format(
        "cannot stage out {}: a job that ran at the same time staged that name for {}, so it may "
        "have written {}",
        output.local, selection.conflict, shown_list(*vfs, undelivered)));
    complete = false;
  }
  if (found || !complete) return complete;
  if (output.implied && local_changes_.any_differs(local_matches(output))) {
    only_local_.push_back(output.local);
    if (!temporary_) {
      report(
          fmt::format("warning: the job wrote {} only locally; whatever it wrote in clf under "
                      "other names stays there",
                      output.local));
    }
    return true;
  }
  throw Error(Code::not_found, fmt::format("the job has not written clf:{}{}", output.name,
                                           output.implied ? ", nor the local path" : ""));
}

bool JobOutputs::overlaps(const std::vector<NameClaim>& others) const {
  const auto top = [](const NameClaim& claim) {
    return is_pattern(claim.local) ? parent_of(claim.local) : claim.local;
  };
  return std::ranges::any_of(claims(), [&](const NameClaim& own) {
    return std::ranges::any_of(others, [&](const NameClaim& other) {
      return !other.input && (is_within(top(own), top(other)) || is_within(top(other), top(own)));
    });
  });
}

bool JobOutputs::copy_out(const std::shared_ptr<Client>& client, const ConcurrentJobs& concurrent,
                          const std::vector<NameClaim>& running) {
  bool complete = true;
  for (const StagedPath& output : paths_) {
    try {
      complete &= copy_output(client, output, concurrent, running);
    } catch (const Error& error) {
      if (is_service_outage(error) || deferred_signal() != 0) throw;
      report(error.within("cannot stage out " + output.local).what());
      complete = false;
    }
  }
  return complete;
}

std::vector<std::string> JobOutputs::uncopied_files(const std::shared_ptr<Client>& client) const {
  std::vector<NamedInode> files = walk(*clf_vfs(client), "/");
  std::erase_if(files, [&](const NamedInode& file) {
    return file.inode.type != Type::file || copied_.contains(file.inode.id());
  });
  const std::set<uint64_t> untouched_inputs = unchanged_among(*client, files);
  std::vector<std::string> paths;
  for (const NamedInode& file : files) {
    if (!untouched_inputs.contains(file.inode.id())) paths.push_back(file.name);
  }
  return paths;
}

}  // namespace clf
