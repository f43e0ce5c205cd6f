// A message is a word for a presence, or else "ROUND:STATES:ERROR" with a digit of STATES for each
// daemon of the request. It is printed in pieces, as lines "clf-report:LABEL PIECE" that end with
// `more_mark` or, the last one, with `last_mark`.
#include "tools/hosts/report.hpp"

#include <fmt/format.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <utility>

#include "base/shown_text.hpp"
#include "base/text.hpp"

namespace clf {
namespace {

// Sets a report's lines apart from a launcher's messages and a login's greeting.
constexpr std::string_view report_mark = "clf-report:";
constexpr char more_mark = '+';
constexpr char last_mark = '.';
// srun keeps a line whole up to 1024 bytes, and a label may be a host name of 253.
constexpr size_t max_piece_size = 512;
// Open MPI forwards 4096 bytes at a time, wherever that cuts a line.
constexpr size_t max_error_size = 2048;
constexpr size_t max_other_output = 600;

constexpr auto presence_names = std::to_array<std::string_view>({"awaited", "joined", "left"});
// By their bits in a daemon's digit.
constexpr std::array state_sets{&DaemonStates::with_folder, &DaemonStates::running,
                                &DaemonStates::in_memory};

void print_message(const std::string& label, std::string_view message) {
  while (!message.empty()) {
    const std::string_view piece = message.substr(0, max_piece_size);
    message.remove_prefix(piece.size());
    const std::string line = fmt::format("{}{} {}{}\n", report_mark, label, piece,
                                         message.empty() ? last_mark : more_mark);
    if (TEMP_FAILURE_RETRY(::write(STDOUT_FILENO, line.data(), line.size())) < 0) return;
  }
}

void append_line(std::string& lines, std::string_view line) {
  if (trim(line).empty() || lines.size() >= max_other_output) return;
  lines += fmt::format("{}{}", lines.empty() ? "" : "; ", trim(line));
}

}  // namespace

void print_presence(const std::string& label, Presence presence) {
  print_message(label, presence_names.at(static_cast<size_t>(presence)));
}

void print_report(const std::string& label, int round, const Daemons& requested,
                  const HostReport& report) {
  std::string digits;
  for (const DaemonName& daemon : requested) {
    int bits = 0;
    for (size_t bit = 0; bit < state_sets.size(); ++bit) {
      if ((report.states.*state_sets[bit]).contains(daemon)) bits |= 1 << bit;
    }
    digits += std::to_string(bits);
  }
  print_message(label, fmt::format("{}:{}:{}", round, digits,
                                   shown_message(report.error).substr(0, max_error_size)));
}

void ReportReader::read(std::string_view output) {
  output.remove_prefix(std::min(read_size_, output.size()));
  for (size_t end = 0; (end = output.find('\n')) != output.npos; read_size_ += end + 1) {
    read_line(trim(output.substr(0, end)));
    output.remove_prefix(end + 1);
  }
  unfinished_line_ = output;
}

void ReportReader::read_line(std::string_view line) {
  const size_t mark = line.find(report_mark);
  const size_t blank = line.find(' ', mark);
  if (blank == line.npos) return append_line(other_lines_, line);
  const size_t label = mark + report_mark.size();
  Helper& helper = helpers_[std::string(line.substr(label, blank - label))];
  helper.pieces += line.substr(blank + 1, line.size() - blank - 2);
  if (line.back() == more_mark) return;
  const std::string message = std::exchange(helper.pieces, "");
  if (const auto* name = std::ranges::find(presence_names, message); name != presence_names.end()) {
    helper.presence = static_cast<Presence>(name - presence_names.begin());
  } else {
    helper.answer = message;
  }
}

Presence ReportReader::presence(const std::string& label) const {
  const auto helper = helpers_.find(label);
  return helper == helpers_.end() ? Presence::awaited : helper->second.presence;
}

std::optional<HostReport> ReportReader::report(const std::string& label, int round,
                                               const Daemons& requested) const {
  const auto helper = helpers_.find(label);
  const std::string head = fmt::format("{}:", round);
  if (helper == helpers_.end() || !helper->second.answer.starts_with(head)) return std::nullopt;
  const std::string_view body = std::string_view(helper->second.answer).substr(head.size());
  if (body.find(':') != requested.size())
    return HostReport{.error = "the launcher has garbled its report"};
  HostReport report{.error = std::string(body.substr(requested.size() + 1))};
  size_t position = 0;
  for (const DaemonName& daemon : requested) {
    const int bits = body[position++] - '0';
    for (size_t bit = 0; bit < state_sets.size(); ++bit) {
      if ((bits >> bit & 1) != 0) (report.states.*state_sets[bit]).insert(daemon);
    }
  }
  return report;
}

std::string ReportReader::other_output() const {
  std::string lines = other_lines_;
  if (unfinished_line_.find(report_mark) == std::string::npos) append_line(lines, unfinished_line_);
  return lines.substr(0, max_other_output);
}

}  // namespace clf
