// clf-bench: access patterns through plain MPI-IO. Exits with 2 for a bad command line and with 1
// for any other failure.
#include <mpi.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <iostream>

#include "base/error.hpp"
#include "mpi_bench/experiments.hpp"

// At an abort, mpiexec drops what it has not yet read of the standard error. So wait for that.
static void abort_job(int status) {
  int unread = 0;
  for (int ms = 0; ms < 1000 && ::ioctl(STDERR_FILENO, FIONREAD, &unread) == 0 && unread > 0; ++ms)
    ::usleep(1000);
  MPI_Abort(MPI_COMM_WORLD, status);
}

int main(int argc, char** argv) {
  using namespace clf::bench;
  MpiJob job;
  try {
    Options options;
    job.collectively([&] { options = parse_options({argv + 1, argv + argc}); });
    if (!options.info_text.empty()) {
      if (job.rank() == 0) std::cout << options.info_text;
    } else if (options.experiment == Experiment::streams) {
      run_stream_benchmark(job, options);
    } else if (options.experiment == Experiment::metadata) {
      run_metadata_benchmark(job, options);
    } else if (options.experiment == Experiment::checkpoint) {
      run_checkpoint_benchmark(job, options);
    } else {
      run_pattern_benchmark(job, options);
    }
    return 0;
  } catch (const std::exception&) {
    const clf::Error error = clf::current_error();
    const bool usage = error.code() == clf::Code::invalid_argument;
    if (job.rank() == 0 || !job.failed_collectively()) {
      std::cerr << std::string("clf-bench: ") + error.what() + (usage ? " (see --help)\n" : "\n");
    }
    const int status = usage ? 2 : 1;
    if (!job.failed_collectively()) abort_job(status);
    return status;
  }
}
