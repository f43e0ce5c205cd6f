#include "tools/job_outputs.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cerrno>
#include <filesystem>

#include "tools/commands.hpp"
#include "tools/copy_run.hpp"
#include "tools/file_tree.hpp"
#include "tools/output.hpp"
#include "tools/paths.hpp"
#include "tools/signals.hpp"

namespace clf {
namespace {

namespace fs = std::filesystem;
using Type = Node::Type;

// A kept file gets this access time once it is staged out, which tells a later job that the local
// file has taken over. The next write to it ends the relation.
int64_t staged_out_mark(int64_t modified_ns) {
  return modified_ns ^ 1;
}

// Some file systems keep times in steps of one or two seconds.
bool is_copy_of(const std::string& local, const FileRevision& file) {
  constexpr int64_t second_ns = 1'000'000'000;
  std::error_code absent;
  if (!fs::is_regular_file(local, absent)) return false;
  const Node copy = local_place()->find(local, Follow::yes).value_or(Node{});
  const int64_t step = copy.modified_ns % second_ns == 0 ? 2 * second_ns : 1;
  return copy.size == file.size && copy.modified_ns / step == file.modified_ns / step;
}

std::vector<std::string> names_of(const StagedPath& output) {
  if (output.other_name.empty() || output.other_name == output.name) return {output.name};
  return {output.name, output.other_name};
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

// A claim by which another job may have put `path` there, for another local file than `own` has.
const Claim* find_rival(const Claim& own, const std::string& path,
                        const std::vector<Claim>& others) {
  const auto rival = std::ranges::find_if(others, [&](const Claim& other) {
    const std::optional<std::string> theirs = other.local_path_of(path);
    return theirs && !own.is_absolute() &&
           real_local_path(*theirs) != real_local_path(own.local_path_of(path).value_or(own.local));
  });
  return rival == others.end() ? nullptr : &*rival;
}

// Whether `path` is a link that gives another job's input a name, or a directory above one.
bool is_scaffold(const std::string& path, const Node& node, const std::vector<Claim>& others) {
  return std::ranges::any_of(others, [&](const Claim& other) {
    return other.input &&
           (node.is_directory() ? is_within(other.name, path)
                                : node.type == Type::link && is_within(path, other.name));
  });
}

}  // namespace

JobOutputs::JobOutputs(std::vector<StagedPath> paths, const JobInputs& inputs,
                       const std::string& service_directory, bool temporary, bool all)
    : paths_(std::move(paths)),
      inputs_(inputs),
      temporary_(temporary),
      all_(all),
      local_(service_directory) {}

std::vector<Claim> JobOutputs::claims() const {
  std::vector<Claim> claims;
  for (const StagedPath& output : paths_) {
    for (const std::string& name : names_of(output))
      claims.push_back(claim_of(output, name, false, all_));
  }
  return claims;
}

// For the working directory, one of the two names lies within the other.
std::vector<JobOutputs::Entry> JobOutputs::entries_of(Place& place, const StagedPath& output,
                                                      const std::string& name) {
  std::vector<Entry> entries;
  std::error_code absent;
  for (const std::string& match : matches_of(place, name)) {
    const std::string directory = output.named ? output.local : parent_of(output.local);
    const bool into =
        match != name ||
        (output.named && (output.local.ends_with('/') || fs::is_directory(output.local, absent)) &&
         !place.find(match, Follow::yes).value_or(Node{}).is_directory());
    const std::string target = into ? path_in(directory, base_name(match)) : output.local;
    for (NamedNode& found :
         walk(place, match, name == output.name ? output.other_name : output.name)) {
      entries.push_back({found.name, moved_path(found.name, match, target), std::move(found.node),
                         found.name == match});
    }
  }
  return entries;
}

void JobOutputs::prepare(const std::shared_ptr<Client>& client, const std::vector<Claim>& running) {
  const auto place = clf_place(client);
  std::map<uint64_t, Entry> files;
  for (const StagedPath& output : paths_) {
    for (const std::string& path : local_matches(output)) local_.watch(path);
    for (const std::string& name : names_of(output)) {
      for (Entry& entry : entries_of(*place, output, name)) {
        before_.emplace(entry.local, entry.id());
        if (entry.node.type == Type::file) files.emplace(entry.id(), std::move(entry));
      }
    }
  }
  std::vector<NamedNode> watched = temporary_ ? inputs_.files() : std::vector<NamedNode>();
  for (const auto& [id, file] : files) {
    if (!temporary_) watched.push_back({file.path, file.node});
  }
  revisions_ = read_revisions(*client, watched);
  for (const auto& [id, file] : files) {
    if (!inputs_.has(id) && revisions_.contains(id)) deal_with_earlier_file(*place, file, running);
  }
  if (set_aside_.empty()) return;
  report(fmt::format(
      "the job starts without these outputs of an earlier job, since their local copies have "
      "been changed or removed: {}. Meanwhile they are in clf:{}",
      shown_list(*place, set_aside_), set_aside_directory));
}

// Without clf the program would find the local file. If it wrote over the old one in clf instead,
// the bytes that it did not write would be the earlier job's.
void JobOutputs::deal_with_earlier_file(Place& place, const Entry& file,
                                        const std::vector<Claim>& running) {
  const FileRevision& revision = revisions_.at(file.id());
  if (revision.size == 0 || is_copy_of(file.local, revision)) return;
  const auto covers = [&](const Claim& claim) {
    return claim.local_path_of(file.path).has_value();
  };
  if (file.node.accessed_ns == staged_out_mark(revision.modified_ns) &&
      std::ranges::none_of(running, covers)) {
    set_aside(place, file.path);
    set_aside_.push_back(file.path);
  } else {
    unlike_local_.insert(file.id());
  }
}

void JobOutputs::put_back(Place& place) {
  for (; !set_aside_.empty(); set_aside_.pop_back()) {
    const std::string& path = set_aside_.back();
    std::string aside = std::string(set_aside_directory) + path;
    try {
      if (place.find(path, Follow::no)) continue;
      place.rename(aside, path);
      while ((aside = parent_of(aside)) != "/" && place.list(aside).empty())
        place.remove(aside, Type::directory);
    } catch (const Error& error) {
      if (ends_all_work(error)) throw;
      report(error.within("cannot put back clf:" + path).what());
    }
  }
}

std::set<uint64_t> JobOutputs::unchanged_among(Client& client,
                                               const std::vector<NamedNode>& files) const {
  std::vector<NamedNode> known;
  std::ranges::copy_if(files, std::back_inserter(known), [&](const NamedNode& file) {
    return revisions_.contains(file.node.identity.second);
  });
  std::set<uint64_t> unchanged;
  for (const auto& [id, revision] : read_revisions(client, known)) {
    if (revisions_.contains(id) && revisions_.at(id) == revision) unchanged.insert(id);
  }
  return unchanged;
}

JobOutputs::Selection JobOutputs::select(const std::shared_ptr<Client>& client,
                                         const StagedPath& output, const std::string& name,
                                         const std::vector<Claim>& concurrent) const {
  const std::vector<Entry> entries = entries_of(*clf_place(client), output, name);
  std::vector<NamedNode> nodes;
  nodes.reserve(entries.size());
  for (const Entry& entry : entries) nodes.push_back({entry.path, entry.node});
  const std::set<uint64_t> unchanged = unchanged_among(*client, nodes);
  const Claim own = claim_of(output, name, false, all_);
  Selection selection;
  std::set<std::string> parents;  // Of those chosen.
  for (auto entry = entries.rbegin(); entry != entries.rend(); ++entry) {
    const bool file = entry->node.type == Type::file;
    const bool written = file && !unchanged.contains(entry->id());
    const bool input = inputs_.has(entry->id());
    if (!parents.contains(entry->path)) {
      if (!written && inputs_.came_from(entry->id(), entry->local)) {
        selection.untouched_input = true;
        continue;
      }
      if (!written && !input && before_.contains({entry->local, entry->id()})) {
        if (file) selection.earlier.push_back(entry->path);
        continue;
      }
      if (is_scaffold(entry->path, entry->node, concurrent)) continue;
      if (const Claim* rival = find_rival(own, entry->path, concurrent);
          rival && (written || !input)) {
        if (!file || rival->is_absolute()) continue;
        selection.contested.push_back(*entry);
        selection.rival = rival->local;
        continue;
      }
    }
    selection.chosen.push_back(*entry);
    parents.insert(parent_of(entry->path));
  }
  return selection;
}

bool JobOutputs::copy_entries(const std::shared_ptr<Client>& client,
                              const std::vector<Entry>& entries) {
  Returning returning{.results = local_};
  std::vector<CopyRequest> requests;
  std::vector<std::string> overwritten;
  for (const Entry& entry : entries) {
    returning.paths.insert(entry.path);
    if (unlike_local_.erase(entry.id()) != 0) overwritten.push_back(entry.path);
    if (!entry.top) continue;
    requests.push_back({"clf:" + entry.path, entry.local});
    make_parents(*local_place(), entry.local);
  }
  const auto place = clf_place(client);
  if (!overwritten.empty()) {
    report(
        "warning: these files were in clf before the job, and keep any old bytes that it has "
        "neither overwritten nor cut off: " +
        shown_list(*place, overwritten));
  }
  returning.on_copied = [&](const std::string& path, const Node& file) {
    if (!temporary_) place->change(path, {.accessed_ns = staged_out_mark(file.modified_ns)});
  };
  for (const Entry& entry : entries) copied_.insert(entry.id());
  return run_copies(client, requests,
                    {.recursive = true,
                     .preserve = true,
                     .force = true,
                     .sync = true,
                     .staging = true,
                     .returning = &returning});
}

bool JobOutputs::was_written_locally(const StagedPath& output) const {
  return output.implied && std::ranges::any_of(local_matches(output), [&](const std::string& path) {
           return local_.was_written(path);
         });
}

bool JobOutputs::copy_output(const std::shared_ptr<Client>& client, const StagedPath& output,
                             const std::vector<Claim>& concurrent) {
  bool complete = true;
  bool found = false;
  std::set<std::string> delivered;
  std::vector<Selection> selections;
  for (const std::string& name : names_of(output)) {
    // The relative name of the working directory is the root, which also holds all absolute names.
    if (found && name != output.name && is_within(output.name, name)) break;
    const Selection& selection = selections.emplace_back(select(client, output, name, concurrent));
    found |= selection.has_result();
    for (const Entry& entry : selection.chosen) delivered.insert(entry.local);
    complete &= copy_entries(client, selection.chosen);
  }
  const auto place = clf_place(client);
  for (const Selection& selection : selections) {
    std::vector<std::string> doubtful;
    for (const Entry& entry : selection.contested) {
      if (!delivered.contains(entry.local)) doubtful.push_back(entry.path);
    }
    if (!selection.earlier.empty())
      report("not written by this job, and so not staged out: " +
             shown_list(*place, selection.earlier));
    if (doubtful.empty()) continue;
    report(fmt::format(
        "cannot stage out {}: a job that ran at the same time staged that name for {}, so it may "
        "have written {}",
        output.local, selection.rival, shown_list(*place, doubtful)));
    complete = false;
  }
  if (found || !complete || was_written_locally(output)) return complete;
  throw Error(Code::not_found, fmt::format("the job has not written clf:{}{}", output.name,
                                           output.implied ? ", nor the local path" : ""));
}

bool JobOutputs::copy_out(const std::shared_ptr<Client>& client,
                          const std::vector<Claim>& concurrent) {
  put_back(*clf_place(client));
  bool complete = true;
  for (const StagedPath& output : paths_) {
    try {
      complete &= copy_output(client, output, concurrent);
    } catch (const Error& error) {
      if (ends_all_work(error) || deferred_signal() != 0) throw;
      report(error.within("cannot stage out " + output.local).what());
      complete = false;
    }
  }
  return complete;
}

std::vector<std::string> JobOutputs::uncopied_files(const std::shared_ptr<Client>& client) const {
  std::vector<NamedNode> files = walk(*clf_place(client), "/");
  std::erase_if(files, [&](const NamedNode& file) {
    return file.node.type != Type::file || copied_.contains(file.node.identity.second);
  });
  const std::set<uint64_t> untouched_inputs = unchanged_among(*client, files);
  std::vector<std::string> paths;
  for (const NamedNode& file : files) {
    if (!untouched_inputs.contains(file.node.identity.second)) paths.push_back(file.name);
  }
  return paths;
}

}  // namespace clf
