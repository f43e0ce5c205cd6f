// What `clf doctor` finds out about this host, topic by topic.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "storage_service/config/config.hpp"

namespace clf {

enum class Verdict : uint8_t {
  ok,
  note,     // A fact that needs no action.
  warning,  // clf works, but not as well as it could.
  problem,  // clf does not work as configured.
};

struct Diagnosis {
  Verdict verdict;
  std::string text;
  std::string remedy;  // Every warning and problem has one.
};
using Findings = std::vector<Diagnosis>;

// These two fork, so call them before any thread starts.
Findings examine_mpi();
// Which MPI a program uses, and whether clf can serve it.
Findings examine_program(const std::string& name);

Findings examine_devices();
Findings examine_locked_memory(const Config& config);
// Call it before any verbs connection, which would start the only UnmapWatch a process can have.
Findings examine_pin_cache(const Config& config);
// Tries the back ends for real, with both ends of a connection in this process.
Findings examine_transport(const Config& config);
// Connects to each I/O server as a job with `config` would.
Findings examine_service(const std::string& config_path, const Config& config);

}  // namespace clf
