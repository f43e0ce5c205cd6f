// Copies between a file in the catalog and a real file, at the I/O servers and all at once.
#pragma once

#include <functional>
#include <string>

#include "storage_service/client/file.hpp"

namespace clf {

// False, with nothing copied, unless `file` is striped in large units and all its servers serve
// the real file. Both files must exist, and the target must be empty. It gets the source's size,
// and keeps its holes. `progress` gets the bytes done, and may throw to end the copy.
bool copy_at_servers(File& file, const std::string& real_path, bool to_real, bool sync,
                     const std::function<void(int64_t bytes_done)>& progress);

}  // namespace clf
