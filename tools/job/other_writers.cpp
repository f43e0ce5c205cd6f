#include "tools/job/other_writers.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "tools/copy/paths.hpp"
#include "tools/job/file_tree.hpp"
#include "tools/terminal/output.hpp"

namespace clf {
namespace {

const NameClaim* find_relative_input(const std::string& path, const std::vector<NameClaim>& own) {
  const auto found = std::ranges::find_if(own, [&](const NameClaim& claim) {
    return claim.input && !claim.is_absolute() && claim.covers(path);
  });
  return found == own.end() ? nullptr : &*found;
}

}  // namespace

const NameClaim* find_conflict(const NameClaim& own, const std::string& path,
                               const std::vector<NameClaim>& others) {
  const auto conflict = std::ranges::find_if(others, [&](const NameClaim& other) {
    const std::optional<std::string> theirs = other.local_path_of(path);
    return theirs && !own.is_absolute() &&
           real_local_path(*theirs) != real_local_path(own.local_path_of(path).value_or(own.local));
  });
  return conflict == others.end() ? nullptr : &*conflict;
}

bool is_input_alias(const std::string& path, const Inode& inode,
                    const std::vector<NameClaim>& others) {
  return std::ranges::any_of(others, [&](const NameClaim& other) {
    return other.input &&
           (inode.is_directory() ? is_within(other.name, path)
                                 : inode.type == Inode::Type::link && is_within(path, other.name));
  });
}

void warn_of_foreign_job(const Vfs& vfs, const std::vector<std::string>& files,
                         const ConcurrentJobs& concurrent) {
  const std::optional<std::string> directory = concurrent.foreign_directory();
  if (!directory) return;
  report_files(vfs, files,
               fmt::format("warning: a job in {} ran at the same time and had the same relative "
                           "names, so it may have written ",
                           *directory));
}

void warn_of_unfinished_files(const Vfs& vfs, std::vector<std::string> files,
                              const std::vector<NameClaim>& running) {
  std::erase_if(files, [&](const std::string& path) { return !is_output(path, running); });
  report_files(vfs, files,
               "warning: a job that is still running stages out these files too, and may not have "
               "finished them: ");
}

InputWatch::InputWatch(Client& client, const std::vector<NamedInode>& inputs,
                       std::vector<NameClaim> own)
    : own_(std::move(own)) {
  std::ranges::copy_if(inputs, std::back_inserter(files_), [&](const NamedInode& file) {
    return find_relative_input(file.name, own_) != nullptr && !is_output(file.name, own_);
  });
  revisions_ = read_revisions(client, files_);
}

bool InputWatch::check(const std::shared_ptr<Client>& client,
                       const ConcurrentJobs& concurrent) const {
  if (concurrent.empty()) return true;
  std::vector<NameClaim> outputs = concurrent.claims;
  std::erase_if(outputs, [](const NameClaim& claim) { return claim.input; });
  const auto vfs = clf_vfs(client);
  const Revisions now = read_revisions(*client, files_);
  std::vector<std::string> changed;
  for (const NamedInode& file : files_) {
    const uint64_t id = file.inode.id();
    if (!revisions_.contains(id)) continue;
    // A name that is gone or blocked gives no wrong bytes.
    if (now.contains(id)
            ? now.at(id) == revisions_.at(id)
            : vfs->find(file.name, Follow::no).value_or(Inode{.type = Inode::Type::link}).type !=
                  Inode::Type::file)
      continue;
    changed.push_back(file.name);
    const NameClaim* conflict =
        find_conflict(*find_relative_input(file.name, own_), file.name, outputs);
    if (conflict == nullptr) continue;
    report(
        fmt::format("the input clf:{} was written during the job, and another job staged out that "
                    "name for {}, so this job may have read its bytes",
                    file.name, conflict->local));
    return false;
  }
  warn_of_foreign_job(*vfs, changed, concurrent);
  return true;
}

}  // namespace clf
