// Decides whether a file is on clf, from its name, the hints, the environment and the mounts.
#pragma once

#include <optional>
#include <string>

#include "adio_clf/given_hint.hpp"
#include "adio_clf/group.hpp"
#include "adio_clf/info.hpp"

namespace clf {

struct Selection {
  // The path, after "clf:" only if that prefix or a mount is what selected clf.
  std::string name;
  HintList hints;           // The program's.
  GivenHints defaults;      // Those of the hints file.
  std::string config_path;  // The mount's. If empty, CLF_CONFIG names the service.
};

// Collective. Nothing for a file that is left to ROMIO. Throws if the ranks disagree.
// `follow` says whether the call acts on what a symbolic link points to, or on the link.
std::optional<Selection> select_clf(const Group& group, const char* filename, MPI_Info info,
                                    bool follow);

// A Selection's name without its prefix.
std::string path_of(const std::string& name);
bool has_clf_prefix(const std::string& name);

}  // namespace clf
