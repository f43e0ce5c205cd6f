// Loads lib/clf/paths.so at the first need, and shields it and the program from each other.
#pragma once

#include "preload/paths/interface.hpp"
#include "preload/paths/watch.hpp"

namespace clf::paths {

// Keeps errno. Meanwhile the thread cannot be cancelled, and its signal handlers run only between
// the steps of a long wait, since their own path calls would pass for the module's.
Verdict ask_module(const Watch& watch, Request request);

}  // namespace clf::paths
