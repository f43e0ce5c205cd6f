// Puts private services under large loads, verifies the results and prints what that took.
// scripts/scale-check describes the arguments.
#include <fmt/core.h>

#include <iostream>
#include <map>

#include "tests/scale/checks.hpp"

namespace clf::test {

void use(const harness::Service& service) {
  setenv("CLF_CONFIG", service.config_path().c_str(), 1);  // NOLINT(concurrency-mt-unsafe)
}

double seconds_for(const std::function<void()>& step) {
  const auto start = std::chrono::steady_clock::now();
  step();
  return std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
}

void timed(const std::string& what, const std::function<void()>& step, int64_t count) {
  const double seconds = seconds_for(step);
  fmt::print("  {}: {:.1f} s", what, seconds);
  if (count > 0) fmt::print(", {:.0f} a second", static_cast<double>(count) / seconds);
  fmt::print("\n");
  std::fflush(stdout);
}

void print_peaks(const harness::Service& service) {
  fmt::print("  peak resident memory and threads:");
  for (const harness::Daemon& daemon : service.daemons()) {
    const int64_t threads = handles_of(daemon.pid).threads;
    fmt::print("  {} {}: {} MiB, {}", daemon.role, daemon.index, peak_memory_kib(daemon.pid) >> 10,
               threads);
    verify(threads <= max_daemon_threads, "a daemon has too many threads");
  }
  fmt::print("\n");
}

int64_t cpu_microseconds(const harness::Service& service, const std::string& role) {
  int64_t sum = 0;
  for (const harness::Daemon& daemon : service.daemons()) {
    if (daemon.role == role) sum += daemon.counters.at("cpu_microseconds");
  }
  return sum;
}

namespace {

void run(const std::string& argument) {
  static const std::map<std::string, void (*)(int64_t)> checks{
      {"clients", check_clients}, {"connections", check_connections},
      {"ranks", check_ranks},     {"spread", check_spread},
      {"files", check_files},     {"servers", check_small_files},
      {"cycles", check_leaks}};
  const std::string name = argument.substr(0, argument.find('='));
  verify(checks.contains(name) && name != argument, "unknown argument " + argument);
  checks.at(name)(std::stoll(argument.substr(name.size() + 1)));
}

}  // namespace
}  // namespace clf::test

int main(int argc, char** argv) {
  try {
    for (int i = 1; i < argc; ++i) clf::test::run(argv[i]);
    std::cout << "All results are right.\n";
    return 0;
  } catch (const std::exception& error) {
    std::cerr << "scale_check: " << error.what() << '\n';
    return 1;
  }
}
