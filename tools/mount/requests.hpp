// Answers the kernel's requests. This is the mount's exception boundary.
#pragma once

#include <fuse_lowlevel.h>

namespace clf {

// The session's user data must be a FileSystem.
fuse_lowlevel_ops request_handlers();

}  // namespace clf
