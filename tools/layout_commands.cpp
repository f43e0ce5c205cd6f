// `clf stat` and `clf relayout`.
#include <fmt/chrono.h>
#include <fmt/format.h>
#include <unistd.h>

#include <cstdio>

#include "storage_service/client/relayout.hpp"
#include "storage_service/config/text.hpp"
#include "storage_service/layout/partition.hpp"
#include "tools/commands.hpp"
#include "tools/output.hpp"
#include "tools/paths.hpp"
#include "tools/signals.hpp"

namespace clf {
namespace {

// On the standard error, if that is a terminal.
class ProgressBar {
 public:
  explicit ProgressBar(std::string name) : name_(std::move(name)) {}
  ProgressBar(const ProgressBar&) = delete;
  ProgressBar& operator=(const ProgressBar&) = delete;
  ~ProgressBar() {
    if (percent_ >= 0) std::fputc('\n', stderr);
  }

  void show(int64_t done, int64_t size) {
    const int percent =
        done == size
            ? 100
            : static_cast<int>(static_cast<double>(done) * 100 / static_cast<double>(size));
    if (!terminal_ || std::exchange(percent_, percent) == percent) return;
    const std::string line = fmt::format("\r[{:<25}] {:3}% of {} MiB  {}",
                                         std::string(percent / 4, '#'), percent, size >> 20, name_);
    std::fputs(line.c_str(), stderr);
  }

 private:
  std::string name_;
  bool terminal_ = ::isatty(STDERR_FILENO) != 0;
  int percent_ = -1;
};

int show_attributes(const Arguments& arguments) {
  Client client(chosen_config_path(arguments));
  return for_each_path(arguments.operands, [&](const std::string& operand) {
    const Attributes file = client.stat(without_prefix(operand));
    fmt::print("{}\n  type      {}\n  mode      {:04o}\n  modified  {:%Y-%m-%d %H:%M:%S}\n",
               shown_name(operand), file.directory ? "directory" : "file", file.mode,
               fmt::localtime(static_cast<time_t>(file.modified_ns / 1'000'000'000)));
    if (file.directory) return;
    const Striping& striping = file.striping;
    fmt::print("  size      {}\n  layout    {}\n  subfiles  {}, the first on server {}\n",
               file.size,
               file.layout.empty() ? fmt::format("{} in units of {}", striped_layout, striping.unit)
                                   : shown_message(file.layout),
               striping.factor, striping.first);
  });
}

int change_layout(const Arguments& arguments) {
  const auto client = std::make_shared<Client>(chosen_config_path(arguments));
  Layout layout;
  if (arguments.has("striping-unit")) {
    layout.striping.unit = arguments.parsed("striping-unit", [](const std::string& text) {
      return parse_size(text, 1, max_stripe_unit);
    });
  }
  if (arguments.has("striping-factor")) {
    layout.striping.factor =
        static_cast<int32_t>(arguments.parsed("striping-factor", [](const std::string& text) {
          return parse_integer(text, 1, max_servers);
        }));
  }
  layout.partition = arguments.parsed("layout", [&](const std::string& text) {
    return parse_layout(text, {client->config().servers, layout.striping.unit});
  });
  defer_signals();
  return for_each_path(arguments.operands, [&](const std::string& operand) {
    ProgressBar bar(shown_name(operand));
    relayout(client, without_prefix(operand), layout, [&](int64_t done, int64_t size) {
      throw_if_interrupted();
      bar.show(done, size);
    });
  });
}

}  // namespace

Command stat_command() {
  return {.name = "stat",
          .synopsis = "[--data DIR] clf:/PATH...",
          .summary = "Show a file's size, time and layout",
          .details = "A relative path starts at the root.",
          .options = {service_option},
          .operands = Operands::required,
          .run = show_attributes};
}

Command relayout_command() {
  return {
      .name = "relayout",
      .synopsis =
          "[--data DIR] --layout LAYOUT [--striping-unit SIZE] [--striping-factor N] clf:/PATH...",
      .summary = "Redistribute files to another layout",
      .details =
          "LAYOUT is `striped`, a PITFALLS such as '(0,4095,-,1,4096,4)', or a distribution such\n"
          "as 'shape=512x512;element=8;dist=BLOCK,CYCLIC(4);grid=2x2'. It needs room for a second\n"
          "copy, and refuses a file that is open for writing. If it is stopped, the file stays "
          "whole.",
      .options = {service_option,
                  {"layout", "LAYOUT", "the new layout"},
                  {"striping-unit", "SIZE", "the bytes that a server takes in turn"},
                  {"striping-factor", "N", "the servers of a striped file (default: all)"}},
      .operands = Operands::required,
      .run = change_layout};
}

}  // namespace clf
