// `clf run` and `clf exec`.
#include <fmt/format.h>

#include <climits>
#include <cstdlib>

#include "storage_service/client/client.hpp"
#include "tools/commands/commands.hpp"
#include "tools/job/command_job.hpp"
#include "tools/job/own_paths.hpp"
#include "tools/job/program_job.hpp"
#include "tools/job/staging.hpp"
#include "tools/process/rank_environment.hpp"
#include "tools/process/signals.hpp"
#include "tools/service/job_directories.hpp"
#include "tools/service/job_service.hpp"
#include "tools/terminal/output.hpp"

namespace clf {
namespace {

// --transport applies to this job alone, which then gets its own configuration file beside the key.
std::string job_config(const DataDirectory& directory, const JobService& service,
                       std::optional<Transport> transport) {
  Config config = read_config(directory.config_path());
  if (transport.value_or(config.transport) == config.transport) return directory.config_path();
  config.transport = transport.value_or(config.transport);
  std::string path = service.job_file(".conf");
  write_config(path, config);
  return path;
}

// `saved` says what clf does with the files after the job.
void warn_of_script(const StartOptions& options, std::string_view command, std::string_view saved) {
  if (!options.allocation || !sigterm_ends_job_script()) return;
  report(fmt::format(
      "warning: at the time limit, SIGTERM will end the job's script, and Slurm may then kill "
      "clf before it has {}; use `exec clf {}`, or trap SIGTERM and pass it on",
      saved, command));
}

// Says before the job where its files will be, since SIGKILL leaves no time for a message.
void warn_of_kill(const JobService& service, const StartOptions& options,
                  std::string_view command) {
  report("if this job is killed before it has staged out, its files stay in clf, " +
         service.describe_location());
  warn_of_script(options, command, "staged out");
}

bool is_known_empty(const std::string& config_path) {
  try {
    return Client(config_path).list("/").empty();
  } catch (const Error&) {
    return false;
  }
}

// Returns whether all outputs are safe.
bool stage_out(JobStaging& files, JobService& service, const std::string& config_path, bool all) {
  const bool copied = files.copy_out();
  if (copied) {
    service.set_holds_results(false);
  } else if (is_known_empty(config_path)) {
    report(fmt::format("the job left no file in clf{}",
                       all ? "" : "; without --all, only names such as clf:/a go there"));
    service.set_holds_results(false);
  }
  return copied;
}

// Also gives a buffer its place in `options`.
std::string make_directory_for(Backing backing, StartOptions& options) {
  const bool has_hosts = !options.offered_hosts().empty();
  if (backing == Backing::buffered && !options.storage) options.storage = new_local_storage();
  using enum JobDirectoryPlace;
  if (backing == Backing::none) return make_job_directory(has_hosts ? shared : local);
  return make_job_directory(has_hosts || backing == Backing::buffered ? recoverable
                                                                      : local_recoverable);
}

// `command` is the name of the subcommand, and `backing` that of the files with plain names.
int run_with_service(std::string_view command, const Arguments& arguments, Job& job,
                     Backing backing) {
  StartOptions options = parse_start_options(arguments);
  options.mpiexec = job.mpiexec();
  options.warns_of_tmpfs = backing != Backing::direct;
  const std::optional<Transport> transport = std::exchange(options.transport, std::nullopt);
  const bool is_exec = command == "exec";
  const bool all = arguments.has("all");
  const StagingPlan staging = plan_staging(arguments);
  const bool has_outputs = !staging.outputs.empty();
  const bool temporary = !arguments.has("data");
  drain_enclosing_job(temporary ? "" : DataDirectory(arguments.value("data")).path());
  forget_enclosing_backing();
  // That --all was meant for another service, and this one would be deleted with the files.
  if (temporary) forget_enclosing_all();

  defer_signals();
  recover_job_directories(options);
  const DataDirectory directory = DataDirectory::prepare(
      temporary ? make_directory_for(backing, options) : arguments.value("data"));
  JobService service(directory, temporary, options);
  if (temporary && !has_outputs && backing == Backing::none) {
    report(
        fmt::format("this job's clf files are in {} and are deleted when it ends; use --data "
                    "DIR or --stage-out to keep them",
                    directory.path()));
  }
  service.start();
  service.drain_earlier_jobs();
  job.prepare(directory, service, options);
  const std::string config_path = job_config(directory, service, transport);
  JobStaging files(staging, service, config_path);
  service.set_holds_results(has_outputs);
  if (has_outputs) warn_of_kill(service, options, command);
  if (backing != Backing::none) warn_if_unserved(directory);
  if (backing == Backing::buffered && job.is_script()) backing = backing_for_script(directory);
  if (backing == Backing::buffered) warn_of_script(options, command, "drained");
  if (is_exec) export_job_variables(backing, service.id());

  const int status = job.run(config_path, all);
  if (is_exec) ignore_termination();
  if (backing == Backing::buffered) require_own_directory(directory);
  const std::string use = is_exec ? describe_use(config_path, service.id()) : "";
  const bool copied = stage_out(files, service, config_path, all);
  const bool drained = !is_exec || service.drain() == Drained::all;
  if (is_exec) report(use);
  return status == 0 && !(copied && drained) ? EXIT_FAILURE : status;
}

int run(const Arguments& arguments) {
  ProgramJob job(arguments.parsed("ranks", positive_up_to(INT_MAX)), arguments.operands);
  return run_with_service("run", arguments, job, Backing::none);
}

int exec(const Arguments& arguments) {
  Backing backing = arguments.has(buffer_option.name) ? Backing::buffered : Backing::direct;
  for (const Option& option : {all_option, stage_in_option, stage_out_option}) {
    if (!arguments.has(option.name)) continue;
    if (backing == Backing::buffered) {
      report(fmt::format("--buffer keeps files at their own paths, and does not go with --{}",
                         option.name));
      return usage_status;
    }
    backing = Backing::none;
  }
  CommandJob job(arguments.operands);
  return run_with_service("exec", arguments, job, backing);
}

std::vector<Option> job_option_list(std::initializer_list<Option> own) {
  std::vector<Option> options = start_option_list();
  options.insert(options.end(), own);
  options.insert(options.end(), {all_option, stage_in_option, stage_out_option});
  return options;
}

}  // namespace

Command run_command() {
  return {.name = "run",
          .synopsis = "[--data DIR] [OPTIONS] -n RANKS PROGRAM [ARGS...]",
          .summary = "Run an MPI program on clf",
          .details =
              "Uses the service that is running in DIR, or starts one and stops it afterwards.\n"
              "Without --data, the job's clf files are deleted when it ends. The program\n"
              "selects clf by a name such as clf:/a/b, or by romio_filesystem_type=clf, unless\n"
              "--all does it. Ranks are started by the mpiexec of the program's MPI, on the\n"
              "hosts of --hosts, of the batch job or of the service. The exit status is the\n"
              "program's.",
          .options = job_option_list({{"ranks,n", "RANKS", "the number of MPI processes"}}),
          .operands = Operands::program,
          .run = run};
}

Command exec_command() {
  return {.name = "exec",
          .synopsis = "[--data DIR] [OPTIONS] [--all | --buffer] [--] COMMAND [ARGS...]",
          .summary = "Run a launcher line or a script on clf",
          .details =
              "COMMAND is a line for mpiexec or srun, or a script of several steps. Its MPI\n"
              "programs get clf on every host, whichever MPI they use, and their files stay at\n"
              "their own paths. With --buffer, clf ends when all files have drained, and first\n"
              "finishes the drains of a job that was killed. With --all or staging, the files\n"
              "are as for `clf run`. --hosts places only the daemons: COMMAND places its own\n"
              "ranks. The exit status is that of COMMAND, or 1 if a file was not drained.",
          .options = job_option_list({buffer_option}),
          .operands = Operands::program,
          .run = exec};
}

}  // namespace clf
