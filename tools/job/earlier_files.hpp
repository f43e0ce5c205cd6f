// Keeps the files that earlier jobs have left in a kept service out of a new job's way.
#pragma once

#include <string>
#include <vector>

#include "tools/copy/vfs.hpp"
#include "tools/job/claims.hpp"

namespace clf {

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
