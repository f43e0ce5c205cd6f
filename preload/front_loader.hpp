// Finds the MPI that the process has loaded, and loads the front for its binary interface.
#pragma once

#include "preload/interface.hpp"

namespace clf::preload {

// Null until load_front() has returned. It takes no lock.
const Front* loaded_front();

// Loads the front once. Safe for any number of threads.
const Front& load_front();

// Returned where no front can make a proper code. It is an error class in every MPI.
inline constexpr int some_error = 1;

}  // namespace clf::preload
