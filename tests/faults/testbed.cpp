#include "tests/faults/testbed.hpp"

#include <fmt/core.h>

namespace clf::faults {

using namespace std::chrono_literals;

Testbed::Testbed(const Network& network, const Setup& setup, uint64_t seed)
    : site_(network, setup, log_), injector_(site_, setup, log_, ~seed) {
  log_.note(fmt::format("{} servers, cells of {} bytes, ucx {}, cache {}, long timeout {}",
                        setup.servers, setup.cell_size, setup.ucx, setup.cache,
                        setup.long_timeout));
  log_.count(setup.ucx ? "runs over ucx" : "runs over tcp");
  if (setup.has_large_files()) log_.count("runs with files of many windows and chunks");
}

void Testbed::await_daemons() {
  await("a daemon's start", [&] { return site_.serving(); });
}

void Testbed::recover() {
  injector_.end_all();
  await_daemons();
  if (injector_.damage().link_cut)
    await(
        "traffic", [&] { return site_.network().is_quiescent(); }, 250ms);
  // Twice, because work may pass to a daemon that has been looked at.
  const auto idle = [&] {
    for (int look = 0; look < 2; ++look) {
      if (!std::ranges::all_of(site_.daemons(), &DaemonHost::idle)) return false;
    }
    return true;
  };
  await("the daemons' work", idle, 5ms);
}

}  // namespace clf::faults
