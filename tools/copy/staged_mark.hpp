// The access time that a file gets in clf when it is staged in or out. It tells later jobs that a
// local file had the same bytes, and which one. The mark is derived from the modification time, so
// a write, which changes only that time, invalidates it.
#pragma once

#include <cstdint>
#include <optional>
#include <string>

namespace clf {

enum class Staged : uint8_t { in, out };

// It is its own inverse: given a mark, it returns the modification time that the mark was made for.
int64_t staged_mark(int64_t modified_ns, Staged direction, const std::string& local_path);

// The direction in which a file with these times was staged, whatever its local path. Nothing if
// it has no mark.
std::optional<Staged> staged_direction(int64_t accessed_ns, int64_t modified_ns);

}  // namespace clf
