// Keeps the files that earlier jobs have left in a kept service out of a new job's way.
#pragma once

#include <string>
#include <vector>

#include "tools/copy/copy_place.hpp"
#include "tools/job/job_claims.hpp"

namespace clf {

// Whether a local file has the time of a file in clf. Some file systems round it down to an even
// second.
inline bool has_time_of(const Node& local, int64_t modified_ns) {
  constexpr int64_t second_ns = 1'000'000'000;
  const int64_t step = local.modified_ns % second_ns == 0 ? 2 * second_ns : 1;
  return local.modified_ns / step == modified_ns / step;
}

// Moves a file or tree in clf into `set_aside_directory` for good, and returns its new path.
// What has that path already gets a number, or is deleted with a note if it has the staged mark.
std::string set_aside(Place& place, const std::string& path);

// Holds, under their old paths, the files that are hidden from running jobs. Since the service
// itself keeps this list, the next job can put back what a killed one has hidden.
inline constexpr std::string_view hidden_directory = "/.clf-earlier/.hidden";
void hide(Place& place, const std::string& path);
// Puts back the hidden files that no `running` job stages. One whose name is taken is set aside.
void put_back_hidden(Place& place, const std::vector<Claim>& running);

}  // namespace clf
