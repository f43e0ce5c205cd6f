// Tells which files in clf another job of the service may have written. The service does not record
// writers, so this goes by the names that the jobs stage and by their working directories.
#pragma once

#include <string>
#include <vector>

#include "tools/job/claims.hpp"
#include "tools/job/file_revision.hpp"

namespace clf {

// A claim by which another job may have put `path` there, for another local file than `own` has.
const NameClaim* find_conflict(const NameClaim& own, const std::string& path,
                               const std::vector<NameClaim>& others);

// Whether `path` is a link that gives another job's input a name, or a directory above one.
bool is_input_alias(const std::string& path, const Inode& inode,
                    const std::vector<NameClaim>& others);

// Warns that a job in another directory may have written `files`, which have relative names.
void warn_of_foreign_job(const Vfs& vfs, const std::vector<std::string>& files,
                         const ConcurrentJobs& concurrent);
// Warns of those `files` that a `running` job stages out too.
void warn_of_unfinished_files(const Vfs& vfs, std::vector<std::string> files,
                              const std::vector<NameClaim>& running);

// Notices if a job in another directory has written a job's input while the job ran.
class InputWatch {
 public:
  // Construct it before the job starts. `own` are the job's claims.
  InputWatch(Client& client, const std::vector<NamedInode>& inputs, std::vector<NameClaim> own);

  // False, with a report, if an input has changed that another job stages out as another local
  // file. If it has changed while a job merely ran in another directory, that is a warning.
  bool check(const std::shared_ptr<Client>& client, const ConcurrentJobs& concurrent) const;

 private:
  std::vector<NameClaim> own_;
  std::vector<NamedInode> files_;  // Those with relative names, which the job does not stage out.
  Revisions revisions_;
};

}  // namespace clf
