// Puts a job's inputs into clf, under the names by which the job will open them.
#pragma once

#include <map>
#include <memory>
#include <set>
#include <string>
#include <vector>

#include "tools/copy/vfs.hpp"
#include "tools/job/claims.hpp"

namespace clf {

// Both calls that take `running`, the claims of the other jobs, need ControlLock::stage_in.
class JobInputs {
 public:
  // `all` says that the program's own names go to clf. An input in the working directory then has
  // both its relative and its absolute name.
  JobInputs(std::vector<StagedPath> paths, bool all) : paths_(std::move(paths)), all_(all) {}

  bool empty() const { return paths_.empty(); }
  std::vector<NameClaim> claims() const;

  // Throws unless all is copied, or if one of the job's own `outputs` would change a running job's
  // input. The job should then not start.
  void copy_in(const std::shared_ptr<Client>& client, const std::vector<NameClaim>& outputs,
               const std::vector<NameClaim>& running);
  // Removes the links that gave inputs a second name, unless another job still needs them.
  void remove_links(Vfs& vfs, const std::vector<NameClaim>& running);

  // Whether the file, link or directory in clf with this id is an input.
  bool has(uint64_t id) const { return origins_.contains(id); }
  bool came_from(uint64_t id, const std::string& local_path) const;
  // The regular files among the inputs, by their paths in clf.
  const std::vector<NamedInode>& files() const { return files_; }

 private:
  struct Context {
    const std::shared_ptr<Client>& client;
    Vfs& vfs;
    const std::vector<NameClaim>& outputs;
    const std::vector<NameClaim>& running;
  };

  NameClaim relative_claim(const StagedPath& input) const;
  void copy(const Context& context, const StagedPath& input, const std::string& name);
  static bool can_share(const Context& context, const std::string& name, const std::string& local,
                        const NameClaim& conflict);
  static void refuse_outputs_over_inputs(const Context& context);
  bool copy_if_conflicting(const Context& context, const StagedPath& input);
  void note_origins(Vfs& vfs, const StagedPath& input, std::vector<std::string>& extra_files);
  void add_alias(const Context& context, const std::string& name, const std::string& other);

  std::vector<StagedPath> paths_;
  bool all_;
  std::map<uint64_t, std::set<std::string>> origins_;  // By id: real local paths.
  std::vector<NamedInode> files_;
  std::vector<std::string> alias_paths_;  // The links and directories made for aliases.
  std::vector<std::string> relative_names_;
};

}  // namespace clf
