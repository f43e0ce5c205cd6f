// `clf start` and `clf stop`.
#include <fmt/format.h>

#include <cstdlib>
#include <filesystem>

#include "storage_service/config/interface.hpp"
#include "tools/commands/commands.hpp"
#include "tools/hosts/batch_nodes.hpp"
#include "tools/hosts/placement.hpp"
#include "tools/hosts/storage_owner.hpp"
#include "tools/process/signals.hpp"
#include "tools/service/drain.hpp"
#include "tools/service/health.hpp"
#include "tools/terminal/output.hpp"

namespace clf {
namespace {

namespace fs = std::filesystem;

constexpr Option data_option{
    "data", "DIR", "the directory for the settings, key and logs, and on one host for the data"};

std::string describe_service(const DataDirectory& directory) {
  const Config config = read_config(directory.config_path());
  std::string text = counted(config.servers, "I/O server");
  if (config.cache_managers > 0) text += " and " + counted(config.cache_managers, "cache manager");
  const Placement placement = read_placement(directory).value_or(Placement());
  std::set<std::string> hosts;
  for (const DaemonName& daemon : placement.daemons()) hosts.insert(placement.host_of(daemon));
  if (!placement.hosts.empty()) text += " on " + counted(hosts.size(), "host");
  if (!placement.storage.empty()) text += ", storing in " + shown_name(placement.storage);
  if (!config.served.empty())
    text += shown_message(fmt::format(", serving {}", fmt::join(config.served, ", ")));
  return text;
}

// A list with commas or blanks reads as one directory. The servers' hosts may have it all the same.
void warn_of_missing_served(const DataDirectory& directory) {
  for (const std::string& served : read_config(directory.config_path()).served) {
    if (std::error_code absent; fs::is_directory(served, absent)) continue;
    report(fmt::format(
        "warning: {:?}, of `serve` in {}, is no directory on this host; several need colons "
        "between them",
        served, directory.config_path()));
  }
}

int start(const Arguments& arguments) {
  const std::string& data = arguments.value("data");
  StartOptions options = parse_start_options(arguments);
  const DataDirectory directory = DataDirectory::prepare(data);
  const ControlFile control(directory);
  const ControlLock lock(control, ControlLock::daemons);
  if (control.started_by_job() && control.has_jobs() && may_have_pending(directory)) {
    throw Error(Code::busy,
                "a job has files pending in this service, which as a standing one would not serve "
                "their paths; start it when they have drained");
  }
  defer_signals();
  // Daemons that start under a job's mark serve every path, which only that job's drains may need.
  bool for_drains = false;
  options.on_cold_start = [&] {
    for_drains = control.started_by_job() && may_have_pending(directory);
    control.set_started_by_job(for_drains);
  };
  const bool started = start_service(directory, options);
  if (for_drains) {
    drain_and_stop(directory, control, StoredData::keep, options);
    throw_if_interrupted();
    control.set_started_by_job(false);
    start_service(directory, options);
  }
  control.set_started_by_job(false);
  warn_of_missing_served(directory);
  fmt::print("clf {} with {}. Programs find it through\n  CLF_CONFIG={}\n",
             started ? "is running" : "is already running", describe_service(directory),
             shown_name(directory.config_path()));
  return EXIT_SUCCESS;
}

// For a directory without a placement: throws if it has no service, or one that clf did not start.
void require_nothing_to_stop(const DataDirectory& directory, bool discard) {
  if (!fs::exists(directory.config_path())) {
    throw Error(Code::not_found, "no clf service was ever started in " + directory.path());
  }
  if (query_daemons(directory.config_path()).front().error.empty()) {
    throw Error(Code::unsupported,
                "`clf start` did not make this service; stop it the way it was started");
  }
  if (discard && !read_config(directory.config_path()).manager.empty()) {
    throw Error(Code::unsupported,
                "`clf start` did not make this service, so clf does not know where its data is");
  }
}

int stop(const Arguments& arguments) {
  const DataDirectory directory(arguments.value("data"));
  const bool discard = arguments.has("discard");
  require_no_other_owner(directory, Storage(directory.path()));
  if (!read_placement(directory)) require_nothing_to_stop(directory, discard);
  const ControlFile control(directory);
  const ControlLock lock(control, ControlLock::daemons);
  if (discard && control.has_jobs()) {
    throw Error(
        Code::busy,
        "a `clf run` or `clf exec` is using this service; end it before deleting its files");
  }
  const auto [drained, ran] =
      drain_and_stop(directory, control, discard ? StoredData::discard : StoredData::keep,
                     {.allocation = current_allocation()});
  if (!is_queue_done(drained)) {
    report(fmt::format("clf has stopped with files pending{}",
                       discard ? ", and nothing is deleted" : ""));
    return EXIT_FAILURE;
  }
  fmt::print("clf {}{}.\n", ran ? "has stopped" : "was not running",
             discard ? ", and its files are deleted" : "");
  return drained == Drained::all ? EXIT_SUCCESS : EXIT_FAILURE;
}

}  // namespace

std::vector<Option> start_option_list() {
  return {
      data_option,
      {"servers", "N",
       "the number of I/O servers, which the first start fixes (default: 2, or one for each host)"},
      {"hosts", "FILE", "the hosts to use, one a line (default: a batch job's nodes, or this one)"},
      {"storage", "PATH",
       "the directory for the data on each host, which the first start fixes (default: DIR, or "
       "with hosts a new one in TMPDIR)"},
      {"serve", "DIR",
       "let clients use the files below DIR at their own paths; repeatable (default: as in "
       "clf.conf, at first none; a job's own service serves every path)"},
      {"interface", "NAME",
       "where daemons listen: an interface such as ib0, or a subnet such as 10.1.0.0/16 (default: "
       "as in clf.conf, at first loopback or each host's name)"},
      {"transport", "T", "auto, tcp, ucx or verbs (default: as in clf.conf, at first auto)"},
      {"cache-managers", "N", "the number of cache managers (default: as in clf.conf, at first 0)"},
      {"cache-memory", "SIZE",
       "each cache manager's memory (default: as in clf.conf, at first 256M)"},
      {"log-level", "LEVEL",
       "error, warning, info or debug (default: as in clf.conf, at first info)"}};
}

StartOptions parse_start_options(const Arguments& arguments) {
  StartOptions options{
      .servers = arguments.parsed_if_given("servers", positive_up_to(max_servers)),
      .hosts = arguments.parsed_if_given("hosts", read_host_file).value_or(Hosts()),
      .storage = arguments.parsed_if_given("storage", parse_storage),
      .interface = arguments.parsed_if_given("interface", parse_interface),
      .transport = arguments.parsed_if_given("transport", parse_transport),
      .cache_managers = arguments.parsed_if_given("cache-managers", parse_cache_managers),
      .cache_memory = arguments.parsed_if_given("cache-memory", parse_cache_memory),
      .log_level = arguments.parsed_if_given("log-level", parse_log_level),
      .allocation = current_allocation()};
  if (arguments.has("serve")) {
    std::vector<std::string>& served = options.served.emplace();
    for (const std::string& text : arguments.values("serve"))
      served.push_back(with_context("--serve", [&] { return parse_served_directory(text); }));
  }
  if (options.hosts.empty() && !options.allocation) options.batch_nodes = read_batch_nodes();
  return options;
}

Command start_command() {
  return {.name = "start",
          .synopsis = "--data DIR [--servers N] [--hosts FILE] [OPTIONS]",
          .summary = "Start a service",
          .details =
              "Returns when every daemon answers. With --hosts, or in a job of Slurm, PBS or\n"
              "LSF, daemons run on those hosts, which must all see DIR. An existing DIR keeps\n"
              "its data, settings and hosts, and only the daemons that are not running are\n"
              "started. --serve and the cache's settings can change only while no daemon runs.",
          .options = start_option_list(),
          .run = start};
}

Command stop_command() {
  return {.name = "stop",
          .synopsis = "--data DIR [--discard]",
          .summary = "Stop a service",
          .details =
              "Drains the buffered files, and returns when the daemons have ended on all hosts.\n"
              "The data stays. If a drain fails, the exit status is 1 and nothing is deleted.",
          .options = {{"data", "DIR", "the service's directory"},
                      {"discard", nullptr, "also delete all of its files, on every host"}},
          .run = stop};
}

}  // namespace clf
