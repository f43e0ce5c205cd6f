// `clf drain`.
#include <fmt/format.h>

#include <cstdlib>
#include <filesystem>

#include "tools/commands/commands.hpp"
#include "tools/process/programs.hpp"
#include "tools/process/signals.hpp"
#include "tools/service/job_directories.hpp"

namespace clf {
namespace {

namespace fs = std::filesystem;

DataDirectory named_directory(const Arguments& arguments) {
  DataDirectory directory(fs::absolute(chosen_config_path(arguments)).parent_path());
  // A job's directory is removed as soon as its files are drained.
  if (!is_job_directory(directory) && !fs::exists(directory.config_path()) &&
      !fs::exists(directory.control_path())) {
    throw Error(Code::not_found, "no clf service was ever started in " + directory.path());
  }
  return directory;
}

int drain(const Arguments& arguments) {
  const bool is_named = arguments.has("data") || !variable("CLF_CONFIG").empty();
  std::vector<std::pair<DataDirectory, IfInUse>> chosen;
  if (is_named) chosen.emplace_back(named_directory(arguments), IfInUse::drain);
  if (arguments.has("data") && !fs::exists(chosen.front().first.path())) {
    fmt::print("{} does not exist. A job's directory is removed once its files are drained.\n",
               chosen.front().first.path());
    return EXIT_SUCCESS;
  }
  if (!arguments.has("data")) {
    for (const DataDirectory& directory : job_directories())
      chosen.emplace_back(directory, is_named ? IfInUse::skip : IfInUse::drain);
  }

  const StartOptions options{.allocation = current_allocation()};
  defer_signals();
  bool complete = true;
  for (const auto& [directory, if_in_use] : chosen) {
    const Drained drained = drain_directory(directory, options, if_in_use);
    if (drained == Drained::interrupted) raise_deferred_signal();
    complete &= drained == Drained::all;
  }
  if (!complete) return EXIT_FAILURE;
  fmt::print("{}\n", chosen.empty() ? "No job has left buffered files in this directory."
                                    : "Every buffered file is at its path.");
  return EXIT_SUCCESS;
}

}  // namespace

Command drain_command() {
  return {.name = "drain",
          .synopsis = "[--data DIR]",
          .summary = "Bring every buffered file to its path",
          .details =
              "Returns when the files that `clf exec --buffer` has written are at their paths,\n"
              "also after a crash: daemons that are down are started, and stopped again unless\n"
              "the service is in use. If a file cannot be drained, its data is kept and the\n"
              "exit status is 1.",
          .options = {{"data", "DIR",
                       "the service's directory (default: as in CLF_CONFIG, and those that jobs "
                       "have left in the working directory)"}},
          .run = drain};
}

}  // namespace clf
