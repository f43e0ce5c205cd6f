// clfd: runs one daemon in the foreground until SIGTERM or SIGINT. `clf start` launches these.
#include <spdlog/spdlog.h>
#include <sys/resource.h>

#include <boost/program_options.hpp>
#include <csignal>
#include <cstdio>
#include <iostream>

#include "storage_service/config/config.hpp"
#include "storage_service/config/text.hpp"
#include "storage_service/daemon/daemon.hpp"
#include "storage_service/daemon/log.hpp"

namespace {

namespace po = boost::program_options;

struct Arguments {
  std::string data;
  std::string role;
  int32_t index = 0;
  std::string host = "127.0.0.1";
  int ready_fd = -1;
};

// False if it has printed the help or the version instead.
bool parse(int argc, char** argv, Arguments& arguments) {
  po::options_description options(
      "Usage: clfd --data DIR --role metadata|io|cache [--index N] [--listen HOST]\n"
      "Runs one daemon of a clf service. `clf start` runs them all.\n\nOptions");
  auto add = options.add_options();
  add("data", po::value(&arguments.data)->value_name("DIR")->required(),
      "the folder with clf.conf and clf.key");
  add("role", po::value(&arguments.role)->value_name("ROLE")->required(), "metadata, io or cache");
  add("index", po::value(&arguments.index)->value_name("N"), "which of its role, from 0");
  add("listen", po::value(&arguments.host)->value_name("HOST"),
      "the address at which the others reach it (default: 127.0.0.1)");
  add("ready-fd", po::value(&arguments.ready_fd)->value_name("FD"),
      "gets \"ok ADDRESS\" or \"error MESSAGE\" and is closed");
  add("help", "show this text");
  add("version", "show the version");
  po::variables_map values;
  po::store(po::command_line_parser(argc, argv).options(options).positional({}).run(), values);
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

void report_once(int& ready_fd, const std::string& line) {
  const clf::Descriptor ready(std::exchange(ready_fd, -1));
  if (ready) ::dprintf(ready.get(), "%s\n", line.c_str());
}

// Each client takes descriptors, and over RDMA locked memory. The usual soft limits are low.
void raise_limits() {
  for (const auto resource : {RLIMIT_NOFILE, RLIMIT_MEMLOCK}) {
    rlimit limit{};
    if (::getrlimit(resource, &limit) != 0) continue;
    limit.rlim_cur = limit.rlim_max;
    ::setrlimit(resource, &limit);
  }
}

void run(Arguments& arguments) {
  sigset_t endings;
  sigemptyset(&endings);
  sigaddset(&endings, SIGTERM);
  sigaddset(&endings, SIGINT);
  pthread_sigmask(SIG_BLOCK, &endings, nullptr);
  // A closed pipe and a file size limit must be errors, not the end of the daemon.
  std::signal(SIGPIPE, SIG_IGN);
  std::signal(SIGXFSZ, SIG_IGN);
  raise_limits();

  const auto role = static_cast<clf::Role>(clf::parse_choice(arguments.role, clf::role_names));
  const clf::Daemon daemon({clf::config_path_in(arguments.data), arguments.data, role,
                            arguments.index, arguments.host + ":0"},
                           clf::local_disk());
  spdlog::info("clfd {} serves as {} {} at {}", CLF_VERSION, arguments.role, arguments.index,
               daemon.address());
  report_once(arguments.ready_fd, "ok " + daemon.address());
  int received = 0;
  sigwait(&endings, &received);
  spdlog::info("stopping");
}

}  // namespace

int main(int argc, char** argv) {
  Arguments arguments;
  try {
    clf::start_log();
    if (parse(argc, argv, arguments)) run(arguments);
    return 0;
  } catch (const std::exception& error) {
    std::cerr << "clfd: " << error.what() << '\n';
    report_once(arguments.ready_fd, std::string("error ") + error.what());
    return 1;
  }
}
