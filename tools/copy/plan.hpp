// Walks the sources of a copy, and decides what goes where before anything is written.
#pragma once

#include <functional>
#include <map>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "tools/copy/vfs.hpp"

namespace clf {

class LocalResults;

// Makes a copy the stage-out of a job's outputs. They go back where its inputs came from, so local
// links are written through, and local directories keep their modes.
struct StageOut {
  LocalResults& results;
  std::set<std::string> paths;   // In clf. All else in a tree is left out.
  std::set<std::string> shared;  // Those that a concurrent job stages out too.
  // Called, from any thread, for each file that has been copied to its intended local path.
  std::function<void(const std::string& path, const Inode& file, const std::string& local)>
      on_copied;
};

struct CopyOptions {
  bool recursive = false;
  // Otherwise a link is copied as a link, unless it is an operand and the copy is not recursive.
  bool follow_links = false;
  bool preserve = false;  // Modes and times.
  bool force = false;     // Replace a local file that is protected from writing.
  bool verify = false;
  bool sync = false;
  bool move = false;  // Remove a source once all of it is copied.
  // For stage-in and stage-out. A file that is its own target, through a mount, is skipped.
  bool staging = false;
  const StageOut* stage_out = nullptr;
  // For an input: whether a running job may be writing a path in clf. A file there is never
  // replaced, and is an error unless it has the input's bytes.
  std::function<bool(const std::string& path)> is_running_output;
  bool mark = false;  // Give the copies the staged_mark().
};

struct Location {
  Vfs* vfs = nullptr;
  std::string path;

  std::string shown() const { return vfs->shown(path); }
  std::optional<Inode> find(Follow follow) const { return vfs->find(path, follow); }
  Location operator/(const std::string& name) const;
};

// The copy of one file, link or directory.
struct CopyStep {
  size_t operand = 0;
  Location from;
  Location to;
  Inode inode;
  std::optional<Inode> old;  // The file or directory that is at `to` already.
  bool to_stream = false;
};

class CopyPlan {
 public:
  // `fail` is called for each entry that cannot be copied, and the walk goes on unless it throws.
  // `service_directory` is left out of local trees.
  using Failure = std::function<void(size_t operand, const Error&)>;
  CopyPlan(const CopyOptions& options, Vfs& local, const std::string& service_directory,
           Failure fail);

  // `to` is the name that `from` gets.
  void add(size_t operand, const Location& from, const Location& to);

  // A directory comes before what it holds.
  std::vector<CopyStep>& steps() { return steps_; }

 private:
  void add_operand(CopyStep step);
  void add_step(CopyStep step, const std::optional<Inode>& old);
  void add_entries(const CopyStep& directory);
  Inode followed(const Location& link, Inode inode) const;
  bool replaces_itself(const CopyStep& step, const Inode& old) const;
  bool is_service_directory(const CopyStep& step) const;

  const CopyOptions& options_;
  Vfs& local_;
  std::optional<Inode> service_directory_;
  Failure fail_;
  std::vector<CopyStep> steps_;
  std::map<std::pair<Vfs*, std::string>, bool> taken_;  // Each target, and if a directory.
  std::vector<std::pair<uint64_t, uint64_t>> ancestors_;
};

}  // namespace clf
