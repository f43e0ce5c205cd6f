// `clf run`.
#include <fmt/format.h>

#include <algorithm>
#include <cerrno>
#include <climits>
#include <cstdlib>
#include <filesystem>

#include "base/whole_file.hpp"
#include "storage_service/client/client.hpp"
#include "storage_service/config/interface.hpp"
#include "tools/commands/commands.hpp"
#include "tools/hosts/remote_command.hpp"
#include "tools/job/job.hpp"
#include "tools/job/staging.hpp"
#include "tools/process/programs.hpp"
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

// The hosts that get ranks, and how many. Empty if all run on this host.
Hosts place_ranks(const DataDirectory& directory, const StartOptions& options, int ranks) {
  Hosts hosts = options.offered_hosts();
  const Placement placement = read_placement(directory).value_or(Placement());
  // Ranks must not run on the nodes of a service's Slurm job from outside that job.
  if (hosts.empty() && !options.allocation && placement.slurm_job.empty()) hosts = placement.hosts;
  if (hosts.empty()) return hosts;
  hosts = spread_ranks(hosts, ranks);
  const bool only_here = std::ranges::all_of(hosts, is_this_host, &Host::name);
  if (!only_here && is_loopback(read_config(directory.config_path()).manager)) {
    throw Error(Code::unreachable,
                fmt::format("the service in {} listens on loopback, out of reach of ranks on other "
                            "hosts; restart it with --interface, or use a new directory",
                            directory.path()));
  }
  // mpiexec would wait for ever for a host that it cannot reach.
  if (!options.allocation && !only_here) check_hosts(directory, hosts);
  return hosts;
}

// mpiexec reads a plainer format than our users write.
std::string write_host_file(const JobService& service, const Hosts& hosts) {
  if (hosts.empty()) return {};
  std::string text;
  for (const Host& host : hosts) text += to_string(host) + "\n";
  std::string path = service.job_file(".hosts");
  write_whole_file(path, text, IfExists::replace);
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
void warn_of_kill(const JobService& service, const StartOptions& options) {
  report("if this job is killed before it has staged out, its files stay in clf, " +
         service.describe_location());
  if (options.allocation && sigterm_ends_job_script()) {
    report(
        "warning: at the time limit, SIGTERM will end the job's script, and Slurm may then kill "
        "clf before it has staged out; use `exec clf run`, or trap SIGTERM and pass it on");
  }
}

bool is_known_empty(const std::string& config_path) {
  try {
    return Client(config_path).list("/").empty();
  } catch (const Error&) {
    return false;
  }
}

int run(const Arguments& arguments) {
  const int ranks = arguments.parsed("ranks", positive_up_to(INT_MAX));
  StartOptions options = parse_start_options(arguments);
  const std::optional<Transport> transport = std::exchange(options.transport, std::nullopt);
  const bool shared = !options.offered_hosts().empty();
  const bool all = arguments.has("all");
  const Job job(ranks, arguments.operands, all);
  const StagingPlan staging = plan_staging(arguments);
  const bool has_outputs = !staging.outputs.empty();

  defer_signals();
  const bool temporary = !arguments.has("data");
  const DataDirectory directory = DataDirectory::prepare(
      temporary ? make_temporary_directory(shared) : arguments.value("data"));
  JobService service(directory, temporary);
  if (temporary && !has_outputs) {
    report(
        fmt::format("this job's clf files are in {} and are deleted when it ends; use --data "
                    "DIR or --stage-out to keep them",
                    directory.path()));
  }
  service.start(options);
  const Hosts hosts = place_ranks(directory, options, ranks);
  const std::string host_file = write_host_file(service, hosts);
  const std::string config_path = job_config(directory, service, transport);
  const bool through_srun = options.allocation && !hosts.empty();
  if (through_srun) prepare_mpiexec(*options.allocation, hosts);
  JobStaging files(staging, service, config_path);
  service.set_holds_results(has_outputs);
  if (has_outputs) warn_of_kill(service, options);
  const int status =
      job.run(config_path, host_file, through_srun ? ForkMode::detached : ForkMode::direct);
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

}  // namespace

Command run_command() {
  std::vector<Option> options = start_option_list();
  options.insert(options.end(), {{"ranks,n", "RANKS", "the number of MPI processes"},
                                 all_option,
                                 stage_in_option,
                                 stage_out_option});
  return {.name = "run",
          .synopsis = "[--data DIR] [OPTIONS] -n RANKS PROGRAM [ARGS...]",
          .summary = "Run an MPI program on clf",
          .details =
              "Uses the service that is running in DIR, or starts one and stops it afterwards.\n"
              "Without --data, the job's clf files are deleted when it ends. The program\n"
              "selects clf by a name such as clf:/a/b, or by romio_filesystem_type=clf, unless\n"
              "--all does it. Ranks are spread over the hosts of --hosts, of the Slurm\n"
              "allocation or of the service. The exit status is the program's.",
          .options = options,
          .operands = Operands::program,
          .run = run};
}

}  // namespace clf
