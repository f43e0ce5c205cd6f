// `clf run` and `clf exec`.
#include <fmt/format.h>

#include <cerrno>
#include <climits>
#include <cstdlib>
#include <filesystem>

#include "storage_service/client/client.hpp"
#include "tools/commands/commands.hpp"
#include "tools/job/command_job.hpp"
#include "tools/job/program_job.hpp"
#include "tools/job/staging.hpp"
#include "tools/process/programs.hpp"
#include "tools/process/rank_environment.hpp"
#include "tools/process/signals.hpp"
#include "tools/service/job_service.hpp"
#include "tools/terminal/output.hpp"

namespace clf {
namespace {

// Other hosts see the working directory, since the ranks start there, but seldom TMPDIR.
std::string make_temporary_directory(bool shared) {
  std::string path = std::filesystem::absolute(shared ? "." : temporary_root()) / "clf-XXXXXX";
  const std::string action = "cannot create " + path;
  if (::mkdtemp(path.data()) == nullptr) throw system_error(action, errno);
  return path;
}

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

// Says before the job where its files will be, since SIGKILL leaves no time for a message.
void warn_of_kill(const JobService& service, const StartOptions& options,
                  std::string_view command) {
  report("if this job is killed before it has staged out, its files stay in clf, " +
         service.describe_location());
  if (options.allocation && sigterm_ends_job_script()) {
    report(fmt::format(
        "warning: at the time limit, SIGTERM will end the job's script, and Slurm may then kill "
        "clf before it has staged out; use `exec clf {}`, or trap SIGTERM and pass it on",
        command));
  }
}

bool is_known_empty(const std::string& config_path) {
  try {
    return Client(config_path).list("/").empty();
  } catch (const Error&) {
    return false;
  }
}

// `command` is the name of the subcommand.
int run_with_service(std::string_view command, const Arguments& arguments, Job& job) {
  StartOptions options = parse_start_options(arguments);
  options.mpiexec = job.mpiexec();
  const std::optional<Transport> transport = std::exchange(options.transport, std::nullopt);
  const bool shared = !options.offered_hosts().empty();
  const bool all = arguments.has("all");
  const StagingPlan staging = plan_staging(arguments);
  const bool has_outputs = !staging.outputs.empty();

  defer_signals();
  const bool temporary = !arguments.has("data");
  // That --all was meant for another service, and this one would be deleted with the files.
  if (temporary) forget_enclosing_all();
  const DataDirectory directory = DataDirectory::prepare(
      temporary ? make_temporary_directory(shared) : arguments.value("data"));
  JobService service(directory, temporary, options);
  if (temporary && !has_outputs) {
    report(
        fmt::format("this job's clf files are in {} and are deleted when it ends; use --data "
                    "DIR or --stage-out to keep them",
                    directory.path()));
  }
  service.start();
  job.prepare(directory, service, options);
  const std::string config_path = job_config(directory, service, transport);
  JobStaging files(staging, service, config_path);
  service.set_holds_results(has_outputs);
  if (has_outputs) warn_of_kill(service, options, command);
  const int status = job.run(config_path, all);
  const bool copied = files.copy_out();
  if (copied) {
    service.set_holds_results(false);
  } else if (is_known_empty(config_path)) {
    report(fmt::format("the job left no file in clf{}",
                       all ? "" : "; without --all, only names such as clf:/a go there"));
    service.set_holds_results(false);
  }
  return status == 0 && !copied ? EXIT_FAILURE : status;
}

int run(const Arguments& arguments) {
  ProgramJob job(arguments.parsed("ranks", positive_up_to(INT_MAX)), arguments.operands);
  return run_with_service("run", arguments, job);
}

int exec(const Arguments& arguments) {
  CommandJob job(arguments.operands);
  return run_with_service("exec", arguments, job);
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
          .synopsis = "[--data DIR] [OPTIONS] [--] COMMAND [ARGS...]",
          .summary = "Run a launcher line or a script on clf",
          .details =
              "COMMAND is a line for mpiexec or srun, or a script of several steps. Its MPI\n"
              "programs get clf on every host, whichever MPI they use. The service and the\n"
              "files are as for `clf run`. --hosts places only the daemons: COMMAND places its\n"
              "own ranks. The exit status is that of COMMAND.",
          .options = job_option_list({}),
          .operands = Operands::program,
          .run = exec};
}

}  // namespace clf
