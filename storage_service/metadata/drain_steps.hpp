// Carries out one entry of the drain queue. Every step can be repeated after a crash, and none
// deletes a file other than the one that the entry names.
#pragma once

#include <functional>
#include <string>

#include "storage_service/metadata/drain_entry.hpp"
#include "storage_service/metadata/drain_site.hpp"

namespace clf {

// The hooks may throw to end the attempt.
struct DrainHooks {
  // Gets the file's time, and returns the one that it is to have at its path.
  std::function<int64_t(int64_t modified_ns)> starting;
  std::function<void(int64_t bytes_left)> progress;
  std::function<void()> changing_names;  // Comes before the first change of a real name.
};

// Returns the sentence that tells what was given up, or nothing if all went well. Throws if the
// entry is to be tried again; a buffered file is then still whole.
std::string carry_out(const DrainSite& site, const DrainEntry& entry, const DrainHooks& hooks);

}  // namespace clf
