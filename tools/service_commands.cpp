// `clf start`, `clf stop` and `clf run`.
#include <fmt/format.h>

#include <cerrno>
#include <cstdlib>
#include <filesystem>
#include <limits>

#include "storage_service/config/config.hpp"
#include "storage_service/config/text.hpp"
#include "tools/commands.hpp"
#include "tools/job.hpp"
#include "tools/output.hpp"
#include "tools/service.hpp"
#include "tools/signals.hpp"

namespace clf {
namespace {

namespace fs = std::filesystem;

constexpr Option data_option{"data", "DIR", "the directory for the data, settings, key and logs"};
constexpr Option servers_option{
    "servers", "N", "the number of I/O servers, which the first start fixes (default: 2)"};
constexpr Option transport_option{
    "transport", "T", "auto, tcp, ucx or verbs (default: as in clf.conf, at first auto)"};
constexpr Option cache_managers_option{
    "cache-managers", "N", "the number of cache managers (default: as in clf.conf, at first 0)"};
constexpr Option cache_memory_option{
    "cache-memory", "SIZE", "each cache manager's memory (default: as in clf.conf, at first 256M)"};

int count_option(const Arguments& arguments, const std::string& name, int greatest) {
  return static_cast<int>(arguments.parsed(
      name, [&](const std::string& text) { return parse_integer(text, 1, greatest); }));
}

StartOptions start_options(const Arguments& arguments) {
  StartOptions options;
  if (arguments.has("servers")) options.servers = count_option(arguments, "servers", max_servers);
  if (arguments.has("transport"))
    options.transport = arguments.parsed("transport", parse_transport);
  if (arguments.has("cache-managers"))
    options.cache_managers = arguments.parsed("cache-managers", parse_cache_managers);
  if (arguments.has("cache-memory"))
    options.cache_memory = arguments.parsed("cache-memory", parse_cache_memory);
  return options;
}

std::string counted(int count, std::string_view noun) {
  return fmt::format("{} {}{}", count, noun, count == 1 ? "" : "s");
}

int start(const Arguments& arguments) {
  const StartOptions options = start_options(arguments);
  const DataDirectory directory = DataDirectory::prepare(arguments.value("data"));
  const ControlFile control(directory);
  const ControlFile::Turn turn(control);
  defer_signals();
  const Started started = start_service(directory, options);
  control.set_started_by_job(false);
  const Config config = read_config(directory.config_path());
  std::string daemons = counted(config.servers, "I/O server");
  if (config.cache_managers > 0)
    daemons += " and " + counted(config.cache_managers, "cache manager");
  fmt::print("clf {} with {}. Programs find it through\n  CLF_CONFIG={}\n",
             started == Started::nothing ? "is already running" : "is running", daemons,
             shown_name(directory.config_path()));
  return EXIT_SUCCESS;
}

int stop(const Arguments& arguments) {
  const DataDirectory directory(arguments.value("data"));
  if (!fs::is_directory(directory.path()) ||
      (directory.stored_daemons().empty() && !fs::exists(directory.config_path()))) {
    throw Error(Code::not_found, "no clf service was ever started in " + directory.path());
  }
  const ControlFile control(directory);
  const ControlFile::Turn turn(control);
  fmt::print("clf {}.\n", stop_service(directory) ? "has stopped" : "was not running");
  return EXIT_SUCCESS;
}

// Removes a file, or a directory with all that it holds, when it goes.
class TemporaryPath {
 public:
  explicit TemporaryPath(std::string path) : path_(std::move(path)) {}
  TemporaryPath(const TemporaryPath&) = delete;
  TemporaryPath& operator=(const TemporaryPath&) = delete;
  ~TemporaryPath() {
    std::error_code failure;
    fs::remove_all(path_, failure);
    if (failure) report(fmt::format("cannot remove {}: {}", path_, failure.message()));
  }

  const std::string& path() const { return path_; }

 private:
  std::string path_;
};

std::string make_temporary_directory() {
  const char* parent = std::getenv("TMPDIR");
  std::string path =
      fs::path(parent != nullptr && *parent != '\0' ? parent : "/tmp") / "clf-XXXXXX";
  const std::string action = "cannot create " + path;
  if (::mkdtemp(path.data()) == nullptr) throw system_error(action, errno);
  return path;
}

// Keeps a service up for one job. A service that jobs started stops when the last of them ends.
class ServiceUse {
 public:
  ServiceUse(const DataDirectory& directory, const StartOptions& options)
      : directory_(directory), control_(directory) {
    const ControlFile::Turn turn(control_);
    control_.join_as_job();
    if (start_service(directory, options) == Started::everything) control_.set_started_by_job(true);
  }
  ~ServiceUse() {
    try {
      const ControlFile::Turn turn(control_);
      if (!control_.leave_as_job() && control_.started_by_job()) stop_service(directory_);
    } catch (...) {
      report(current_error().what());
    }
  }

 private:
  const DataDirectory& directory_;
  ControlFile control_;
};

int run_in(const std::string& data, const StartOptions& options, Job& job) {
  const DataDirectory directory = DataDirectory::prepare(data);
  StartOptions lasting = options;
  lasting.transport.reset();
  const ServiceUse service(directory, lasting);
  Config config = read_config(directory.config_path());
  if (!options.transport || *options.transport == config.transport) {
    return job.run(directory.config_path());
  }
  // The choice is this job's alone, so it gets a configuration of its own beside the key.
  const TemporaryPath own(fmt::format("{}/job-{:016x}.conf", directory.path(), random_id()));
  config.transport = *options.transport;
  write_config(own.path(), config);
  return job.run(own.path());
}

int run(const Arguments& arguments) {
  const StartOptions options = start_options(arguments);
  Job job(count_option(arguments, "ranks", std::numeric_limits<int>::max()), arguments.operands);
  defer_signals();
  if (arguments.has("data")) return run_in(arguments.value("data"), options, job);
  const TemporaryPath data(make_temporary_directory());
  report(
      fmt::format("this job's clf files are in {} and are deleted when it ends; "
                  "use --data DIR to keep them",
                  data.path()));
  return run_in(data.path(), options, job);
}

}  // namespace

Command start_command() {
  return {.name = "start",
          .synopsis =
              "--data DIR [--servers N] [--transport T] [--cache-managers N] [--cache-memory SIZE]",
          .summary = "Start a service",
          .details =
              "Returns when every daemon answers. An existing DIR keeps its data and settings,\n"
              "and only the daemons that are not running are started. The cache's settings can\n"
              "change only while no daemon runs.",
          .options = {data_option, servers_option, transport_option, cache_managers_option,
                      cache_memory_option},
          .run = start};
}

Command stop_command() {
  return {.name = "stop",
          .synopsis = "--data DIR",
          .summary = "Stop a service",
          .details = "Returns when the daemons have ended. The data stays in DIR.",
          .options = {data_option},
          .run = stop};
}

Command run_command() {
  return {.name = "run",
          .synopsis =
              "[--data DIR] [--servers N] [--transport T] [--cache-managers N]\n"
              "               [--cache-memory SIZE] -n RANKS PROGRAM [ARGS...]",
          .summary = "Run an MPI program on clf",
          .details =
              "Uses the service that is running in DIR, or starts one and stops it afterwards.\n"
              "Without --data, the job's clf files are deleted when it ends. The program\n"
              "selects clf by a name such as clf:/a/b, or by romio_filesystem_type=clf.\n"
              "The exit status is the program's.",
          .options = {data_option,
                      servers_option,
                      transport_option,
                      cache_managers_option,
                      cache_memory_option,
                      {"ranks,n", "RANKS", "the number of MPI processes"}},
          .operands = Operands::program,
          .run = run};
}

}  // namespace clf
