// `clf doctor`.
#include <fmt/core.h>

#include <array>
#include <cstdio>
#include <cstdlib>
#include <optional>

#include "tools/commands/commands.hpp"
#include "tools/doctor/doctor.hpp"
#include "tools/terminal/output.hpp"

namespace clf {
namespace {

class Report {
 public:
  // Shows each topic as soon as it is known, since a later one may take time.
  void print(std::string_view topic, const Findings& findings) {
    constexpr auto labels = std::to_array<std::string_view>({"ok", "note", "warning", "problem"});
    fmt::print("{}\n", topic);
    for (const Diagnosis& finding : findings) {
      fmt::print("  {:9}{}\n", labels.at(static_cast<size_t>(finding.verdict)),
                 shown_message(finding.text));
      if (!finding.remedy.empty())
        fmt::print("{:11}Remedy: {}\n", "", shown_message(finding.remedy));
      problems_ += finding.verdict == Verdict::problem ? 1 : 0;
    }
    std::fflush(stdout);
  }

  int conclude() const {
    fmt::print("\n{} problem{} found.\n", problems_ == 0 ? "No" : std::to_string(problems_),
               problems_ == 1 ? "" : "s");
    return problems_ == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
  }

 private:
  int problems_ = 0;
};

std::optional<std::string> named_config_path(const Arguments& arguments) {
  try {
    return chosen_config_path(arguments);
  } catch (const Error&) {
    return std::nullopt;
  }
}

int doctor(const Arguments& arguments) {
  const auto transport = arguments.parsed_if_given("transport", parse_transport);
  const std::optional<std::string> config_path = named_config_path(arguments);
  Config config;
  Findings service{{Verdict::note, "none is named by --data or CLF_CONFIG, so the defaults apply"}};
  bool configured = false;
  try {
    if (config_path) config = read_config(*config_path);
    configured = config_path.has_value();
  } catch (const Error& error) {
    service = {{Verdict::problem, error.what(),
                error.code() == Code::unreachable
                    ? "name the directory of a service, or make one with `clf start --data DIR`"
                    : "correct the file; the findings above are for the defaults"}};
  }
  config.transport = transport.value_or(config.transport);

  Report report;
  if (arguments.operands.empty()) report.print("MPI", examine_mpi());
  for (const std::string& program : arguments.operands)
    report.print("Program " + shown_name(program), examine_program(program));
  report.print("RDMA devices", examine_devices());
  report.print("Locked memory", examine_locked_memory(config));
  report.print("Pin-down cache", examine_pin_cache(config));
  report.print(fmt::format("Transport ({})", to_string(config.transport)),
               examine_transport(config));
  report.print("Service", configured ? examine_service(*config_path, config) : service);
  return report.conclude();
}

}  // namespace

Command doctor_command() {
  return {
      .name = "doctor",
      .synopsis = "[--data DIR] [--transport T] [PROGRAM...]",
      .summary = "Check this host, and say how to mend what is wrong",
      .details =
          "Reports on MPI, the RDMA devices, the locked-memory limit, the pin-down cache, the\n"
          "transport that would be chosen, and the service if one is named. The exit status is 1\n"
          "if there is a problem. Having no RDMA device is one only if the settings ask for one.\n"
          "With a PROGRAM, the part on MPI says which MPI that uses and whether clf serves it.",
      .options = {service_option,
                  {"transport", "T", "check auto, tcp, ucx or verbs (default: as in clf.conf)"}},
      .operands = Operands::optional,
      .run = doctor};
}

}  // namespace clf
