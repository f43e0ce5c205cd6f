// ROMIO's internal headers, for C++.
#pragma once

extern "C" {
#include <mpioimpl.h>
// This one needs the types from the one above.
#include <adio_extern.h>
}
