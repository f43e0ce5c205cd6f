// Decides whether a file is on clf, from its name, the hints, the environment and the mounts.
#pragma once

#include <memory>
#include <optional>
#include <string>

#include "mpi_io/hints/given_hint.hpp"
#include "mpi_io/hints/info.hpp"
#include "mpi_io/runtime/agreement.hpp"
#include "storage_service/protocol/records.hpp"

namespace clf {

struct RealClaim;

struct Selection {
  // The path, after "clf:" only if that prefix or a mount is what selected clf.
  std::string name;
  HintList hints;                          // The program's.
  GivenHints defaults;                     // Those of the hints file.
  std::optional<std::string> config_path;  // The mount's. Without it, CLF_CONFIG names the service.
  Backing backing = Backing::none;         // As asked for.
  std::shared_ptr<RealClaim> claim;        // For a real file that is being opened.
};

// Collective. Nothing for a file that is left to the MPI's own I/O. Throws if the ranks disagree.
// `follow_links` says whether the call acts on what a symbolic link points to, or on the link.
std::optional<Selection> select_clf(const Group& group, const char* filename, MPI_Info info,
                                    bool follow_links);

// For a process that clf cannot serve, and that must refuse what was meant for clf. It makes no MPI
// call. A mount or a real file does not count, since the MPI's own I/O reaches the same file.
bool asks_for_clf(const char* filename, HintList hints);

// A Selection's name without its prefix.
std::string path_of(const std::string& name);
bool has_clf_prefix(const std::string& name);

}  // namespace clf
