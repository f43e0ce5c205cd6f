// Carries out copies and moves of files and trees between the local file system and clf.
#pragma once

#include <memory>
#include <string>
#include <vector>

#include "tools/copy/plan.hpp"

namespace clf {

// Both are operands: with "clf:" for a path in clf. `to` is the name that `from` gets.
struct CopyRequest {
  std::string from;
  std::string to;
};

// How many files of a service with so many servers this process can work on at once.
size_t max_file_threads(int servers);

// Reports each file that fails and goes on; true if none did. Throws if the service is out of
// reach, or after a deferred signal. A file takes its final name only when it is whole.
bool run_copies(const std::shared_ptr<Client>& client, const std::vector<CopyRequest>& requests,
                const CopyOptions& options);

// Whether `copy` holds the bytes of `original`, which is in `state`. Their sizes must be equal.
bool has_same_bytes(Source& original, const Source::State& state, Source& copy, int servers = 1);

// The error for an input whose copy would replace what another job has written so far.
Error replaces_running_output(const std::string& local, const std::string& path);

}  // namespace clf
