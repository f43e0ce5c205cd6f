// Keeps the files that earlier jobs have left in a kept service out of a new job's way.
#pragma once

#include <string>
#include <vector>

#include "tools/copy/vfs.hpp"
#include "tools/job/claims.hpp"

namespace clf {

// Moves a file or tree in clf into `set_aside_directory` for good, and returns its new path. An
// older entry at that path is renamed with a number or, if it has the staged mark, deleted.
std::string set_aside(Vfs& vfs, const std::string& path);

// Holds, under their old paths, the files that are hidden from running jobs. Since the service
// itself keeps this list, the next job can put back what a killed one has hidden.
inline constexpr std::string_view hidden_directory = "/.clf-earlier/.hidden";
void hide(Vfs& vfs, const std::string& path);
// Puts back the hidden files that no `running` job stages. One whose name is taken is set aside.
void restore_hidden(Vfs& vfs, const std::vector<NameClaim>& running);

}  // namespace clf
