// One argument of `clf run --stage-in` or `--stage-out`: a file, or a directory with all it holds.
//
//   PATH            The local PATH, and the name in clf that a program reaches by opening PATH
//                   there: "in/a" is clf:/in/a, and "/data/a" is clf:/data/a.
//   PATH=clf:NAME   The local PATH, and NAME in clf. The order is the same in both directions.
//   clf:NAME        Out only: NAME goes into the working directory, under its last name.
//
// Going out, the last name in clf may be a shell pattern.
#pragma once

#include <string>

namespace clf {

struct StagedPath {
  std::string local;
  std::string name;  // In clf, from the root.
  // The name in clf of `local`'s other spelling, absolute or relative. May be empty.
  std::string alias;
  bool named = false;    // The user gave both sides.
  bool implied = false;  // The user gave only the local path.

  // The name in clf that stands for `local` whatever a job's working directory is. May be empty.
  std::string absolute_name() const;
};

// Throws unless an input can be read, or an output has a place that can be written.
StagedPath parse_staged_path(const std::string& text, bool input);

// Whether two local files would get one name in clf. `inner` is the one with the longer name.
bool clash(const StagedPath& outer, const StagedPath& inner, bool inputs);

}  // namespace clf
