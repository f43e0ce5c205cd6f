// libibverbs and librdmacm, loaded when a host's RDMA devices are first needed.
//
// Linking them would bring them into every program that uses clf. Worse, a preloaded clf would
// impose the system's copies on an MPI that comes with its own, whose drivers then fail to load.
// Where MPI has loaded them already, we share those copies.
//
// rdma_libraries.cpp defines the functions of both that clf uses, so callers use the libraries' own
// headers. A function that it lacks is an error when linking.
#pragma once

namespace clf {

// Throws Code::unsupported if they are missing or too old. Once it has returned, they stay loaded
// until the process ends, and none of their functions throws.
void load_rdma_libraries();

}  // namespace clf
