// What helpers tell the command that launched them. All helpers of a step print to the launcher's
// one output, so each line carries its helper's label, and is too short for a launcher to split.
#pragma once

#include <map>
#include <optional>
#include <string>
#include <string_view>

#include "tools/hosts/request.hpp"

namespace clf {

// The label of a helper that is alone in its step.
inline constexpr std::string_view only_label = "0";
// The round of a request on a helper's command line.
inline constexpr int only_round = 0;

// The answer to one request.
struct HostReport {
  DaemonStates states;
  std::string error;  // Empty after success.
};

using HostReports = std::map<std::string, HostReport>;  // By host.

// Whether a helper takes requests.
enum class Presence { awaited, joined, left };

// These ignore a failed write: the daemons outlive the launcher's output.
void print_presence(const std::string& label, Presence presence);
void print_report(const std::string& label, int round, const Daemons& requested,
                  const HostReport& report);

class ReportReader {
 public:
  // `output` is all that the launcher has printed, and so extends that of the last call.
  void read(std::string_view output);

  Presence presence(const std::string& label) const;
  // The number of helpers that have printed anything.
  size_t helpers() const { return helpers_.size(); }
  std::optional<HostReport> report(const std::string& label, int round,
                                   const Daemons& requested) const;
  // What is no report, such as the launcher's errors and a login's greeting, on one line.
  std::string other_output() const;

 private:
  struct Helper {
    Presence presence = Presence::awaited;
    std::string pieces;  // Of a message whose last line is yet to come.
    std::string answer;  // The last whole message that was not about its presence.
  };

  void read_line(std::string_view line);

  size_t read_size_ = 0;
  std::map<std::string, Helper> helpers_;
  std::string other_lines_;
  std::string unfinished_line_;
};

}  // namespace clf
