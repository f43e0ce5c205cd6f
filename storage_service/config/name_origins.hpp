// The local path that a file's name in clf stood for when the file was made. Relative names start
// at the root of clf, so one name given in two directories is one file; these records let that be
// told. Each is a symbolic link beside clf.conf:
//
//   origins/N -> "ID PATH_IN_CLF\nLOCAL_PATH"    N is the file's id modulo a fixed number
//
// So a record may be displaced, or be missing if the directory is not writable. Nothing here fails.
#pragma once

#include <cstdint>
#include <optional>
#include <string>

namespace clf {

// Both paths are absolute and normal.
void record_name_origin(const std::string& config_path, uint64_t file, const std::string& path,
                        const std::string& local_path);
// Nothing if the file has no record under that path.
std::optional<std::string> name_origin(const std::string& config_path, uint64_t file,
                                       const std::string& path);

// The warning for a file that is wanted as `local_path`.
std::string two_origins_text(const std::string& path, const std::string& origin,
                             const std::string& local_path);

}  // namespace clf
