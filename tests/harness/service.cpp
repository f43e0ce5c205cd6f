#include "tests/harness/service.hpp"

#include <fmt/format.h>

#include <csignal>
#include <cstdio>
#include <filesystem>
#include <fstream>
#include <nlohmann/json.hpp>
#include <stdexcept>
#include <thread>

namespace clf::harness {
namespace {

void require(bool condition, std::string_view command, const Outcome& outcome) {
  if (condition) return;
  throw std::runtime_error(
      fmt::format("clf {} ended with {}: {}{}", command, outcome.status, outcome.out, outcome.err));
}

// A killed daemon may stay a zombie, since it is not our child. Its files are closed once no other
// thread of it is left.
bool gone(int pid) {
  std::ifstream status(fmt::format("/proc/{}/status", pid));
  bool zombie = false;
  for (std::string line; std::getline(status, line);) {
    zombie = zombie || line.starts_with("State:\tZ");
    if (line.starts_with("Threads:")) return zombie && line == "Threads:\t1";
  }
  return true;
}

}  // namespace

Service::Service(ServiceOptions options) : options_(std::move(options)) {
  if (!options_.settings.empty()) {
    std::filesystem::create_directory(data_directory());
    write_file(config_path(), options_.settings + "\n");
  }
  start();
}

Service::~Service() {
  try {
    stop();
  } catch (const std::exception& error) {
    std::fputs(error.what(), stderr);
  }
}

void Service::start() const {
  std::vector<std::string> words{"start", "--data", data_directory()};
  const auto add = [&](const char* option, const std::string& value) {
    words.insert(words.end(), {option, value});
  };
  add("--servers", std::to_string(options_.servers));
  add("--transport", options_.transport);
  if (options_.cache_managers > 0) add("--cache-managers", std::to_string(options_.cache_managers));
  if (!options_.cache_memory.empty()) add("--cache-memory", options_.cache_memory);
  const Outcome outcome = clf(words, {.environment = options_.environment});
  require(outcome.ok(), "start", outcome);
}

void Service::stop() const {
  const Outcome outcome = clf({"stop", "--data", data_directory()});
  require(outcome.ok(), "stop", outcome);
}

void Service::kill(const Daemon& daemon) {
  if (daemon.pid <= 0 || ::kill(daemon.pid, SIGKILL) != 0) {
    throw std::runtime_error(fmt::format("{} {} is not running", daemon.role, daemon.index));
  }
  while (!gone(daemon.pid)) std::this_thread::sleep_for(std::chrono::milliseconds(1));
}

std::vector<Daemon> Service::daemons() const {
  const Outcome outcome = clf({"status", "--data", data_directory(), "--json"});
  const auto status = nlohmann::json::parse(outcome.out, nullptr, false);
  require(status.is_object(), "status", outcome);
  std::vector<Daemon> daemons;
  for (const auto& entry : status.at("daemons")) {
    daemons.push_back({entry.at("role"), entry.at("index"),
                       entry.at("pid").is_null() ? 0 : entry.at("pid").get<int>(),
                       entry.at("address"), entry.at("counters"), entry.value("error", "")});
  }
  return daemons;
}

int64_t Service::counter(const std::string& name) const {
  std::optional<int64_t> sum;
  for (const Daemon& daemon : daemons()) {
    if (daemon.counters.contains(name)) sum = sum.value_or(0) + daemon.counters.at(name);
  }
  if (!sum) throw std::runtime_error("no daemon has the counter " + name);
  return *sum;
}

Outcome Service::clf(std::vector<std::string> arguments, RunOptions options) const {
  arguments.insert(arguments.begin(), built("bin/clf"));
  options.environment.emplace("CLF_CONFIG", config_path());
  return run(arguments, options);
}

}  // namespace clf::harness
