// Random identifiers, from the kernel.
#pragma once

#include <cstdint>
#include <string>

namespace clf {

// For identifiers that must not repeat between processes. Never 0.
uint64_t random_id();

// The UUID that this host's kernel chose when it started, as 36 characters.
std::string boot_id();

}  // namespace clf
