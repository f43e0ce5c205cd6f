// clf-bench: access patterns through plain MPI-IO. Exits with 2 for a bad command line and with 1
// for any other failure.
#include <mpi.h>

#include <iostream>

#include "base/error.hpp"
#include "mpi_bench/benchmark.hpp"
#include "mpi_bench/group.hpp"
#include "mpi_bench/metadata_benchmark.hpp"
#include "mpi_bench/options.hpp"
#include "mpi_bench/stream_benchmark.hpp"

int main(int argc, char** argv) {
  using namespace clf::bench;
  Group group;
  try {
    Options options;
    group.together([&] { options = parse_options({argv + 1, argv + argc}); });
    if (!options.answer.empty()) {
      if (group.rank() == 0) std::cout << options.answer;
    } else if (options.experiment == Experiment::streams) {
      run_stream_benchmark(group, options);
    } else if (options.experiment == Experiment::metadata) {
      run_metadata_benchmark(group, options);
    } else {
      run_benchmark(group, options);
    }
    return 0;
  } catch (const std::exception&) {
    const clf::Error error = clf::current_error();
    const bool usage = error.code() == clf::Code::invalid_argument;
    if (group.rank() == 0 || !group.failed_together()) {
      std::cerr << std::string("clf-bench: ") + error.what() + (usage ? " (see --help)\n" : "\n");
    }
    const int status = usage ? 2 : 1;
    if (!group.failed_together()) MPI_Abort(MPI_COMM_WORLD, status);
    return status;
  }
}
