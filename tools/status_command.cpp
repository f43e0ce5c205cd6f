// `clf status`.
#include <fmt/format.h>

#include <cstdlib>
#include <nlohmann/json.hpp>

#include "tools/commands.hpp"
#include "tools/output.hpp"
#include "tools/service.hpp"

namespace clf {
namespace {

using Json = nlohmann::ordered_json;

void print_json(const std::vector<DaemonStatus>& daemons) {
  Json entries = Json::array();
  for (const DaemonStatus& daemon : daemons) {
    Json counters = Json::object();
    for (const Counter& counter : daemon.counters) counters[counter.name] = counter.value;
    // Null and not 0, which a script would hand to kill.
    Json entry{{"role", daemon.role},
               {"index", daemon.index},
               {"pid", daemon.pid > 0 ? Json(daemon.pid) : Json()},
               {"address", daemon.address},
               {"counters", std::move(counters)}};
    if (!daemon.error.empty()) entry["error"] = daemon.error;
    entries.push_back(std::move(entry));
  }
  const Json status{{"daemons", std::move(entries)}};
  fmt::print("{}\n", status.dump(2, ' ', /*ensure_ascii=*/true, Json::error_handler_t::replace));
}

void print_table(const std::vector<DaemonStatus>& daemons) {
  constexpr auto row = "{:10} {:6} {:>8}  {}\n";
  fmt::print(row, "DAEMON", "STATE", "PID", "ADDRESS");
  for (const DaemonStatus& daemon : daemons) {
    fmt::print(row, DaemonName{daemon.role, daemon.index}.folder(),
               daemon.error.empty() ? "up" : "down",
               daemon.pid > 0 ? std::to_string(daemon.pid) : "-",
               daemon.address.empty() ? "-" : shown_name(daemon.address));
  }
}

int status(const Arguments& arguments) {
  const std::vector<DaemonStatus> daemons = survey(chosen_config_path(arguments));
  arguments.has("json") ? print_json(daemons) : print_table(daemons);
  int result = EXIT_SUCCESS;
  for (const DaemonStatus& daemon : daemons) {
    if (daemon.error.empty()) continue;
    report(describe_failure(daemon));
    result = EXIT_FAILURE;
  }
  return result;
}

}  // namespace

Command status_command() {
  return {.name = "status",
          .synopsis = "[--data DIR] [--json]",
          .summary = "Show the daemons of a service",
          .details = "The exit status is 1 if any of them is down.",
          .options = {service_option, {"json", nullptr, "print JSON, with each daemon's counters"}},
          .run = status};
}

}  // namespace clf
