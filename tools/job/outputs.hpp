// Finds out what a job has written in clf, and copies that out. A kept or shared service also holds
// the files of earlier and concurrent jobs, which must not pass for this one's.
#pragma once

#include <memory>
#include <set>
#include <string>
#include <vector>

#include "tools/copy/local_results.hpp"
#include "tools/job/claims.hpp"
#include "tools/job/file_revision.hpp"
#include "tools/job/inputs.hpp"

namespace clf {

class JobOutputs {
 public:
  // A `temporary` service holds only this job's files, and is deleted afterwards.
  JobOutputs(std::vector<StagedPath> paths, const JobInputs& inputs,
             const std::string& service_directory, bool temporary, bool all);

  std::vector<NameClaim> claims() const;

  // Call it between stage-in and the job. `running` are the other jobs' claims.
  void prepare(const std::shared_ptr<Client>& client, const std::vector<NameClaim>& running);

  // Call it just before the job starts.
  void watch_local_files();

  // Whether one of the `others` may stage out a file that this job does.
  bool overlaps(const std::vector<NameClaim>& others) const;
  // True if all outputs are copied and will survive power loss. Otherwise it has reported why, and
  // copied what it could. Throws if the service is out of reach, and can then be called again.
  bool copy_out(const std::shared_ptr<Client>& client, const ConcurrentJobs& concurrent,
                const std::vector<NameClaim>& running);

  // After copy_out(): the outputs of which nothing was in clf, but that the job wrote locally.
  const std::vector<std::string>& only_local() const { return only_local_; }
  // After copy_out(), for a temporary service: the files that exist nowhere else.
  std::vector<std::string> uncopied_files(const std::shared_ptr<Client>& client) const;

 private:
  // A file, link or directory in clf that an output covers.
  struct Entry {
    std::string path;
    std::string local;
    Inode inode;
    bool top = false;      // The output's name, or a match of it.
    bool implied = false;  // As in StagedPath.

    uint64_t id() const { return inode.id(); }
  };
  // The entries under an output's name or alias, sorted by what is to be done with them.
  struct Selection {
    std::vector<Entry> chosen;
    bool up_to_date = false;  // It holds an untouched input or an empty file that needs no copy.
    std::vector<std::string> never_staged;  // Earlier jobs' files that exist only in clf.
    std::vector<Entry> ambiguous;           // Files that this or a concurrent job has written.
    std::string conflict;                   // The local file for which that job staged one of them.

    bool has_result() const { return !chosen.empty() || up_to_date; }
  };

  static std::vector<Entry> entries_of(Vfs& vfs, const StagedPath& output, const std::string& name);
  bool hide_if_outdated(Vfs& vfs, const Entry& file, const std::vector<NameClaim>& running);
  void note_reused_files(Vfs& vfs, const std::vector<Entry>& entries);
  std::set<uint64_t> unchanged_among(Client& client, const std::vector<NamedInode>& files) const;
  bool is_others_input(Vfs& vfs, const Entry& file, const std::vector<NameClaim>& concurrent) const;
  void note_unwritten(const Entry& file, Selection& selection) const;
  Selection select(const std::shared_ptr<Client>& client, const StagedPath& output,
                   const std::string& name, const std::vector<NameClaim>& concurrent) const;
  bool copy_output(const std::shared_ptr<Client>& client, const StagedPath& output,
                   const ConcurrentJobs& concurrent, const std::vector<NameClaim>& running);
  bool copy_entries(const std::shared_ptr<Client>& client, const std::vector<Entry>& entries,
                    const std::vector<NameClaim>& concurrent);
  static std::vector<std::string> files_among(const std::vector<Entry>& entries);

  std::vector<StagedPath> paths_;
  const JobInputs& inputs_;
  bool temporary_;
  bool all_;
  LocalChanges local_changes_;
  LocalResults local_results_{local_changes_};

  // As the job began: each entry's local path and id, and the revisions of those that are files.
  std::set<std::pair<std::string, uint64_t>> before_;
  Revisions revisions_;
  // Earlier jobs' files that matched their local files when the job began.
  std::set<uint64_t> matching_local_;
  // Earlier jobs' files that the job sees in clf, though they do not match their local files.
  std::set<uint64_t> differing_local_;
  std::set<uint64_t> copied_;
  std::vector<std::string> only_local_;
};

}  // namespace clf
