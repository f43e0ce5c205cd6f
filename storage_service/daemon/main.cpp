// clfd: runs one daemon in the foreground until SIGTERM or SIGINT. `clf start` launches these.
#include <spdlog/spdlog.h>
#include <sys/resource.h>
#include <sys/stat.h>

#include <boost/program_options.hpp>
#include <cerrno>
#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <iostream>

#include "base/address_space.hpp"
#include "base/error.hpp"
#include "base/text.hpp"
#include "rdma_transport/process.hpp"
#include "storage_service/config/config.hpp"
#include "storage_service/config/interface.hpp"
#include "storage_service/daemon/daemon.hpp"
#include "storage_service/daemon/log.hpp"

namespace {

namespace po = boost::program_options;

struct Arguments {
  std::string data;
  std::string storage;
  std::string role;
  int32_t index = 0;
  std::string host;
  std::string port = "0";
  int ready_fd = -1;
  std::string job_mark;
};

// False if it has printed the help or the version instead.
bool parse(int argc, char** argv, Arguments& arguments) {
  po::options_description options(
      "Usage: clfd --data DIR --role metadata|io|cache [--index N] [OPTIONS]\n"
      "Runs one daemon of a clf service. `clf start` runs them all.\n\nOptions");
  auto add = options.add_options();
  add("data", po::value(&arguments.data)->value_name("DIR")->required(),
      "the folder with clf.conf and clf.key; the metadata manager writes its address there, and "
      "makes a key if there is none");
  add("role", po::value(&arguments.role)->value_name("ROLE")->required(), "metadata, io or cache");
  add("index", po::value(&arguments.index)->value_name("N"), "which of its role, from 0");
  add("storage", po::value(&arguments.storage)->value_name("PATH"),
      "the directory for its data (default: DIR)");
  add("listen", po::value(&arguments.host)->value_name("HOST"),
      "the address at which the others reach it (default: that of `interface` in clf.conf, or else "
      "127.0.0.1)");
  add("port", po::value(&arguments.port)->value_name("N"), "its port (default: a free one)");
  add("ready-fd", po::value(&arguments.ready_fd)->value_name("FD"),
      "gets \"ok ADDRESS\" or \"error MESSAGE\" and is closed");
  add("help", "show this text");
  add("version", "show the version");
  // Only for `clf` to pass, and so not in the help.
  po::options_description all;
  all.add(options).add_options()("job-mark", po::value(&arguments.job_mark));
  po::variables_map values;
  po::store(po::command_line_parser(argc, argv).options(all).positional({}).run(), values);
  if (values.count("help") != 0) {
    std::cout << options;
    return false;
  }
  if (values.count("version") != 0) {
    std::cout << "clfd " CLF_VERSION "\n";
    return false;
  }
  po::notify(values);

  return true;
}

// False if whoever asked for the report has gone.
bool report_once(int& ready_fd, const std::string& line) {
  const clf::Descriptor ready(std::exchange(ready_fd, -1));
  return !ready || ::dprintf(ready.get(), "%s\n", line.c_str()) >= 0;
}

std::string listen_address(const Arguments& arguments, const clf::Config& config) {
  std::string host = arguments.host;
  if (host.empty()) {
    host = config.interface.empty() ? "127.0.0.1" : clf::interface_address(config.interface);
  }
  return host + ":" + arguments.port;
}

// Whether `clf run` or `clf exec` started this daemon for its command. The file `job_mark` says so
// by not being empty, and `clf start` empties it to make the service a standing one.
bool started_for_command(const std::string& job_mark) {
  struct stat mark {};
  return ::stat(job_mark.c_str(), &mark) == 0 && mark.st_size > 0;
}

// The same, or whether `clf` started it in a Slurm job.
bool belongs_to_job(const std::string& job_mark) {
  return !job_mark.empty() &&
         (std::getenv("SLURM_JOB_ID") != nullptr || started_for_command(job_mark));
}

// A batch system signals all processes of a job when its time is up, and the job then needs its
// daemons for the last checkpoint. They heed only `clf stop`, which sends with sigqueue.
void await_ending(const sigset_t& endings, const std::string& job_mark) {
  while (true) {
    siginfo_t received{};
    if (::sigwaitinfo(&endings, &received) < 0) continue;
    if (received.si_code == SI_QUEUE || !belongs_to_job(job_mark)) return;
    spdlog::warn(
        "ignoring signal {}, so that the job can save its files; `clf stop` ends this daemon",
        received.si_signo);
  }
}

void run(Arguments& arguments) {
  sigset_t endings;
  sigemptyset(&endings);
  sigaddset(&endings, SIGTERM);
  sigaddset(&endings, SIGINT);
  pthread_sigmask(SIG_BLOCK, &endings, nullptr);
  // A closed pipe and a file size limit must be errors, not the end of the daemon. A batch system
  // warns all processes of a job with the other two.
  for (const int number : {SIGPIPE, SIGXFSZ, SIGUSR1, SIGUSR2}) std::signal(number, SIG_IGN);
  // Each client takes descriptors, and over RDMA locked memory. The usual soft limits are low.
  for (const int resource : {RLIMIT_MEMLOCK, RLIMIT_NOFILE}) clf::raise_soft_limit(resource);
  clf::fit_address_space_limit();

  const auto role = static_cast<clf::Role>(clf::parse_choice(arguments.role, clf::role_names));
  const std::string config_path = clf::config_path_in(arguments.data);
  const clf::Config config = clf::read_config(config_path);
  clf::set_log_level(config.log_level);
  if (role == clf::Role::metadata) clf::ensure_key(config_path);
  const clf::Daemon daemon(
      {.config_path = config_path,
       .storage = arguments.storage.empty() ? arguments.data : arguments.storage,
       .role = role,
       .index = arguments.index,
       .address = listen_address(arguments, config),
       .serves_all = [&] { return started_for_command(arguments.job_mark); }},
      clf::local_disk());
  if (role == clf::Role::metadata) clf::publish_manager(config_path, daemon.address());
  spdlog::info("clfd {} serves as {} {} at {}", CLF_VERSION, arguments.role, arguments.index,
               daemon.address());
  // A start that was killed meanwhile could not know that there is a daemon to stop.
  if (!report_once(arguments.ready_fd, "ok " + daemon.address())) {
    throw clf::system_error("cannot report that it is ready", errno);
  }
  await_ending(endings, arguments.job_mark);
  spdlog::info("stopping");
  daemon.prepare_to_stop();
}

}  // namespace

int main(int argc, char** argv) {
  Arguments arguments;
  try {
    clf::start_log();
    if (parse(argc, argv, arguments)) run(arguments);
    return 0;
  } catch (const std::exception& error) {
    spdlog::error("{}", error.what());
    report_once(arguments.ready_fd, std::string("error ") + error.what());
    return 1;
  }
}
