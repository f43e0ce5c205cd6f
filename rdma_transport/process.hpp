// What the back ends ask of the process that they run in, which at a client is the user's program.
#pragma once

#include <cstdint>
#include <optional>
#include <string_view>

namespace clf {

// Prints "clf: warning: " and the text on the standard error, in one write.
void warn(std::string_view text);

// Keeps the library that holds this code mapped after a dlclose, for a thread or a callback that
// cannot be taken back.
void stay_loaded();

// Doubles the soft limit on descriptors, up to the hard one, once half of them are in use. It is
// not raised sooner, because programs that use select() rely on the usual 1024.
void make_room_for_descriptors();

// Raises the soft limit on locked memory to the hard one. Call it before using an RDMA device.
void raise_locked_memory_limit();

// The bytes that this process may register once it has raised its limit; nothing if it has no
// limit or may ignore it.
std::optional<int64_t> locked_memory_limit();

}  // namespace clf
