// `clf relayout`.
#include <optional>
#include <utility>

#include "base/text.hpp"
#include "storage_service/client/relayout.hpp"
#include "storage_service/layout/partition.hpp"
#include "tools/commands/commands.hpp"
#include "tools/copy/paths.hpp"
#include "tools/process/signals.hpp"
#include "tools/terminal/progress_bar.hpp"

namespace clf {
namespace {

int change_layout(const Arguments& arguments) {
  const auto client = std::make_shared<Client>(chosen_config_path(arguments));
  Layout layout;
  if (arguments.has("striping-unit")) {
    layout.striping.unit = arguments.parsed("striping-unit", [](const std::string& text) {
      return parse_size(text, 1, max_stripe_unit);
    });
  }
  if (arguments.has("striping-factor"))
    layout.striping.factor = arguments.parsed("striping-factor", positive_up_to(max_servers));
  layout.partition = arguments.parsed("layout", [&](const std::string& text) {
    return parse_layout(text, {client->config().servers, layout.striping.unit});
  });
  defer_signals();
  return for_each_path(arguments.operands, [&](const std::string& operand) {
    std::optional<ProgressBar> bar;
    int64_t shown = 0;
    relayout(client, without_prefix(operand), layout, [&](int64_t done, int64_t size) {
      throw_if_interrupted();
      if (!bar) bar.emplace(size);
      bar->advance(done - std::exchange(shown, done), operand);
    });
  });
}

}  // namespace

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
