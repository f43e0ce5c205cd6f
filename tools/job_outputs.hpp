// Finds out what a job has written in clf, and copies that out. A kept or shared service also holds
// the files of earlier and concurrent jobs, which must not pass for this one's.
#pragma once

#include <memory>
#include <set>
#include <string>
#include <vector>

#include "tools/file_revision.hpp"
#include "tools/job_claims.hpp"
#include "tools/job_inputs.hpp"
#include "tools/local_results.hpp"

namespace clf {

class JobOutputs {
 public:
  // A `temporary` service holds only this job's files, and is deleted afterwards.
  JobOutputs(std::vector<StagedPath> paths, const JobInputs& inputs,
             const std::string& service_directory, bool temporary, bool all);

  std::vector<Claim> claims() const;

  // Between staging in and the job. `running` are the other jobs' claims.
  void prepare(const std::shared_ptr<Client>& client, const std::vector<Claim>& running);

  // True if all outputs are copied and will survive power loss. Otherwise it has reported why, and
  // copied what it could. Throws if the service is out of reach, and can then be called again.
  bool copy_out(const std::shared_ptr<Client>& client, const std::vector<Claim>& concurrent);

  // After copy_out(), for a temporary service: the files that exist nowhere else.
  std::vector<std::string> uncopied_files(const std::shared_ptr<Client>& client) const;

 private:
  // A file, link or directory in clf that an output covers.
  struct Entry {
    std::string path;
    std::string local;
    Node node;
    bool top = false;  // The output's name, or a match of it.

    uint64_t id() const { return node.identity.second; }
  };
  // What there is under one of an output's two names.
  struct Selection {
    std::vector<Entry> chosen;
    bool untouched_input = false;
    std::vector<std::string> earlier;  // Files that the job has not written.
    std::vector<Entry> contested;      // Files that it or a concurrent job has written.
    std::string rival;                 // The local file for which that job staged one of them.

    bool has_result() const { return !chosen.empty() || untouched_input; }
  };

  static std::vector<Entry> entries_of(Place& place, const StagedPath& output,
                                       const std::string& name);
  void deal_with_earlier_file(Place& place, const Entry& file, const std::vector<Claim>& running);
  void put_back(Place& place);
  std::set<uint64_t> unchanged_among(Client& client, const std::vector<NamedNode>& files) const;
  Selection select(const std::shared_ptr<Client>& client, const StagedPath& output,
                   const std::string& name, const std::vector<Claim>& concurrent) const;
  bool copy_output(const std::shared_ptr<Client>& client, const StagedPath& output,
                   const std::vector<Claim>& concurrent);
  bool copy_entries(const std::shared_ptr<Client>& client, const std::vector<Entry>& entries);
  bool was_written_locally(const StagedPath& output) const;

  std::vector<StagedPath> paths_;
  const JobInputs& inputs_;
  bool temporary_;
  bool all_;
  LocalResults local_;

  // As the job began: each entry's local path and id, and the revisions of those that are files.
  std::set<std::pair<std::string, uint64_t>> before_;
  Revisions revisions_;
  std::vector<std::string> set_aside_;
  // Earlier files that the job sees, though their local paths do not hold them.
  std::set<uint64_t> unlike_local_;
  std::set<uint64_t> copied_;
};

}  // namespace clf
