#include "mpi_io/summary/summary.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cstdio>
#include <numeric>

#include "base/shown_text.hpp"

namespace clf {
namespace {

// In the order of the enumerations.
constexpr auto method_names = std::to_array<std::string_view>(
    {"direct", "disk_directed", "two_phase", "write_behind", "romio_two_phase", "romio_sieving"});
constexpr std::array<std::string_view, stage_count> stage_names{"opening and closing",
                                                                "setting views and hints",
                                                                "planning accesses",
                                                                "converting to and from external32",
                                                                "ROMIO's lists and copies",
                                                                "packing and moving data",
                                                                "waiting for servers",
                                                                "waiting for other ranks",
                                                                "waiting for locks",
                                                                "moving the shared pointer",
                                                                "waiting for nonblocking accesses",
                                                                "getting and setting the size",
                                                                "syncing"};

std::string name_of(const Call& call) {
  const char* independent = call.shared_pointer ? "shared" : "independent";
  const char* collective = call.shared_pointer ? "ordered" : "collective";
  return fmt::format("{}, {}{}", call.direction == Direction::read ? "read" : "write",
                     call.collective ? collective : independent,
                     call.nonblocking ? ", nonblocking" : "");
}

std::string layout_of(const Ticket& ticket) {
  const Attributes& file = ticket.attributes;
  if (file.layout.empty()) {
    return fmt::format("stripes of {} on {}{}", counted(file.striping.unit, "byte"),
                       counted(file.striping.factor, "server"),
                       ticket.real ? fmt::format(", backing {}", name_of(ticket.backing())) : "");
  }
  return fmt::format("{} by {:.200}", counted(ticket.subfiles.size(), "subfile"),
                     escaped(file.layout));
}

// One row of the table of stages, over the ranks that have been added in order.
class Times {
 public:
  void add(int64_t foreground, int64_t background) {
    if (foreground > most_) {
      most_ = foreground;
      slowest_ = ranks_;
    }
    foreground_ += static_cast<double>(foreground);
    background_ += static_cast<double>(background);
    ++ranks_;
  }

  // Empty if no rank spent any.
  std::string row(std::string_view name, bool with_background) const {
    if (foreground_ + background_ == 0) return {};
    return fmt::format(
        "  {:<33} {:>11.6f} {:>11.6f} {:>7}{}\n", name, foreground_ / ranks_ / 1e9,
        static_cast<double>(most_) / 1e9, slowest_,
        with_background ? fmt::format(" {:>11.6f}", background_ / ranks_ / 1e9) : "");
  }

 private:
  int ranks_ = 0;
  double foreground_ = 0;
  double background_ = 0;
  int64_t most_ = 0;
  int slowest_ = 0;
};

class Summary {
 public:
  // What each rank has encoded in print_summary, in the order of the ranks.
  explicit Summary(const std::vector<Bytes>& parts);

  std::string text(const Ticket& ticket, HintOutcome outcome,
                   Statistics::Clock::duration age) const;

 private:
  std::string transports() const;
  std::string access_table() const;
  std::string stage_table() const;

  std::vector<Totals> ranks_;
  std::map<std::pair<Call, MethodId>, Counts> accesses_;
  std::map<std::string, int> ranks_by_transport_;
  HintLog log_;
};

Summary::Summary(const std::vector<Bytes>& parts) {
  for (const Bytes& part : parts) {
    ByteReader reader(part);
    ranks_.push_back(Totals::decode(reader.get_bytes()));
    for (const auto& [row, counts] : ranks_.back().accesses) accesses_[row].add(counts);
    ++ranks_by_transport_[reader.get_string()];
    log_.merge(reader.get_bytes());
  }
}

std::string Summary::transports() const {
  if (ranks_by_transport_.size() == 1) return ranks_by_transport_.begin()->first;
  std::string text;
  for (const auto& [name, ranks] : ranks_by_transport_) {
    text += fmt::format("{}{} on {}", text.empty() ? "" : ", ", name, counted(ranks, "rank"));
  }
  return text;
}

std::string Summary::access_table() const {
  if (accesses_.empty()) return "  no reads or writes\n";
  constexpr std::string_view row = "  {:<33} {:<15} {:>8} {:>14} {:>12} {:>11}\n";
  std::string text = fmt::format(row, "access", "method", "calls", "bytes", "pieces", "mean piece");
  for (const auto& [kind, counts] : accesses_) {
    text += fmt::format(row, name_of(kind.first), method_names.at(static_cast<size_t>(kind.second)),
                        counts.calls, counts.bytes, counts.pieces,
                        counts.bytes / std::max<int64_t>(counts.pieces, 1));
  }
  return text;
}

std::string Summary::stage_table() const {
  const auto sum = [](const auto& times) { return std::reduce(times.begin(), times.end()); };
  std::array<Times, stage_count> stages;
  Times total;
  bool background = false;
  for (const Totals& rank : ranks_) {
    for (size_t i = 0; i < stage_count; ++i) stages[i].add(rank.foreground[i], rank.background[i]);
    total.add(sum(rank.foreground), sum(rank.background));
    background |= sum(rank.background) != 0;
  }
  std::string text = fmt::format("  {:<33} {:>11} {:>11} {:>7}{}\n", "seconds for each rank",
                                 "mean", "most", "on rank", background ? "  background" : "");
  for (size_t i = 0; i < stage_count; ++i) text += stages[i].row(stage_names[i], background);
  return text + total.row("total", background);
}

std::string Summary::text(const Ticket& ticket, HintOutcome outcome,
                          Statistics::Clock::duration age) const {
  std::string text = fmt::format(
      "clf: summary of {:?}: {}, {:.6f} s\n  transport: {}\n  layout: {}\n{}{}", ticket.shown(),
      counted(ranks_.size(), "rank"), std::chrono::duration<double>(age).count(), transports(),
      layout_of(ticket), access_table(), stage_table());
  for (const auto& [kind, counts] : accesses_) outcome.methods.insert(kind.second);
  for (const std::string& line : log_.ignored(outcome)) text += "  ignored: " + line + "\n";
  return text;
}

}  // namespace

void print_passed_on(const std::string& name, const std::string& cause) {
  fmt::print(stderr, "clf: summary of {:?}: left to the MPI's own I/O: {}\n", name, escaped(cause));
}

void print_summary(const Group& group, const Statistics& statistics, const HintLog& log,
                   const Ticket& ticket, const HintOutcome& outcome) {
  const auto age = statistics.age();
  ByteWriter writer;
  writer.put_bytes(statistics.totals().encode());
  writer.put_string(to_string(outcome.hints.transport.value_or(Transport::automatic)));
  writer.put_bytes(log.encode());
  const std::vector<Bytes> parts = group.gather_bytes(writer.take(), Group::Receivers::root);
  if (parts.empty()) return;
  // A summary that cannot be made must not keep the file from being closed.
  ignore_errors([&] { std::fputs(Summary(parts).text(ticket, outcome, age).c_str(), stderr); });
}

}  // namespace clf
