// What `clf run --stage-in` and `--stage-out` do: copies a job's files into clf and out again.
//
// Both options may be repeated, and take a file or a directory with all that it holds:
//
//   PATH            The local PATH, and the name in clf that a program reaches by opening PATH
//                   there: "in/a" is clf:/in/a, and "/data/a" is clf:/data/a.
//   PATH=clf:NAME   The local PATH, and NAME in clf. The order is the same in both directions.
//   clf:NAME        Out only: NAME goes into the working directory, under its last name.
//
// Going out, the last name in clf may be a shell pattern. Modes and times are kept.
#pragma once

#include <memory>
#include <string>
#include <vector>

#include "tools/command_line.hpp"

namespace clf {

class Place;
class StagedFiles;
struct CopyRequest;

inline constexpr Option stage_in_option{
    "stage-in", "PATH",
    "copy PATH into clf before the job, under the same name or as in PATH=clf:NAME; repeatable"};
inline constexpr Option stage_out_option{
    "stage-out", "PATH",
    "copy PATH out of clf after the job, from the same name or as in PATH=clf:NAME; repeatable"};

class JobFiles {
 public:
  // Takes the two options. Throws unless every input can be read and every output has a place that
  // can be written. Changes nothing, and needs no service.
  explicit JobFiles(const Arguments& arguments);

  bool has_outputs() const { return !outputs_.empty(); }

  // Call defer_signals() first. Throws unless all is copied; the job should then not start.
  // `all` says that the program's own names go to clf. An input in the working directory then has
  // both its relative and its absolute name until copy_out().
  void copy_in(const std::string& config_path, bool all);

  // Call it however the job has ended: a signal that came before does not stop it. True if all
  // outputs are copied and will survive power loss. Otherwise it has reported why and copied what
  // it could, and the service's data must be kept. Never throws.
  bool copy_out(const std::string& config_path);

 private:
  struct Item {
    std::string local;
    std::string name;        // In clf, from the root.
    std::string other_name;  // For the other way to spell `local`; may be empty.
    bool named = false;      // The user gave both sides.
    bool implied = false;    // The user gave only the local path.
  };

  static Item parse(const std::string& text, bool in);
  static bool clash(const Item& outer, const Item& inner, bool inputs);
  void refuse_clash(const Item& item, bool in) const;
  std::vector<std::string> names_of(Place& place, const Item& output) const;
  static std::vector<CopyRequest> requests_for(Place& place, const Item& output,
                                               const std::string& name);
  void add_other_name(Place& place, const std::string& name, const std::string& other);
  void remove_other_names(Place& place);

  bool private_service_;  // All its files are this job's, and end with it.
  std::shared_ptr<StagedFiles> staged_;
  std::vector<Item> inputs_;
  std::vector<Item> outputs_;
  std::vector<std::string> scaffold_;  // The links and directories that give inputs other names.
};

}  // namespace clf
