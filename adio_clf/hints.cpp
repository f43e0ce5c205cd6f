#include "adio_clf/hints.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <climits>

#include "storage_service/client/file.hpp"
#include "storage_service/config/text.hpp"
#include "storage_service/layout/partition.hpp"

namespace clf {
namespace {

// In the order of the enumerations.
constexpr std::array<std::string_view, 3> switch_names{"automatic", "enable", "disable"};
constexpr std::array<std::string_view, 4> method_names{"auto", "disk_directed", "two_phase",
                                                       "romio"};

// ROMIO keeps sizes in an int, and adds to them.
constexpr int64_t max_romio_size = int64_t{1} << 30;

Switch parse_switch(std::string_view text) {
  return static_cast<Switch>(parse_choice(text, switch_names));
}

std::string name_of(Switch value) {
  return std::string(switch_names[static_cast<size_t>(value)]);
}

// As on Lustre, -1 means all servers and 0 the default, which is the same.
int32_t parse_striping_factor(std::string_view text, int servers) {
  if (trim(text) == "-1" || trim(text) == "0") return servers;
  return static_cast<int32_t>(std::min<int64_t>(parse_integer(text, 1, INT_MAX), servers));
}

void apply_romio_tuning(HintList& tuning, const std::string& key, const std::string& value) {
  if (key == "romio_ds_read" || key == "romio_ds_write") {
    tuning[key] = name_of(parse_switch(value));
  } else if (key == "ind_rd_buffer_size" || key == "ind_wr_buffer_size") {
    tuning[key] = std::to_string(std::min(parse_size(value, 1, INT64_MAX), max_romio_size));
  } else if (key == "cb_nodes") {
    tuning[key] = std::to_string(parse_integer(value, 0, INT_MAX));
  } else if (key == "cb_config_list") {
    tuning[key] = value;
  }
}

void apply_one(Hints& hints, const std::string& key, const std::string& value,
               const Config& config) {
  const int servers = config.servers;
  if (key == "striping_unit") {
    hints.striping.unit = parse_size(value, 0, max_stripe_unit);
  } else if (key == "striping_factor") {
    hints.striping.factor = parse_striping_factor(value, servers);
  } else if (key == "start_iodevice") {
    hints.striping.first = static_cast<int32_t>(parse_integer(value, -1, servers - 1));
  } else if (key == "cb_buffer_size") {
    hints.cb_buffer_size = parse_size(value, 1, INT64_MAX);
  } else if (key == "romio_cb_read") {
    hints.cb_read = parse_switch(value);
  } else if (key == "romio_cb_write") {
    hints.cb_write = parse_switch(value);
  } else if (key == "romio_no_indep_rw") {
    // Programs give other words too, which ROMIO passes over.
    const std::string word = to_lower(trim(value));
    if (word == "true" || word == "false") hints.no_independent_access = word == "true";
  } else if (key == "clf_transport") {
    hints.transport = parse_transport(trim(value));
  } else if (key == "clf_view_io") {
    hints.view_io = parse_switch(value);
  } else if (key == "clf_collective") {
    hints.collective = static_cast<CollectiveMethod>(parse_choice(value, method_names));
    if (hints.collective == CollectiveMethod::two_phase && config.cache_managers == 0)
      throw Error(Code::unsupported,
                  "the service has no cache managers; start it with --cache-managers");
  } else if (key == "clf_sieving") {
    hints.sieving = static_cast<Sieving>(parse_switch(value));
  } else if (key == "clf_write_behind") {
    hints.write_behind = parse_switch(value);
  } else if (key == "clf_layout") {
    hints.layout = trim(value);
  } else {
    apply_romio_tuning(hints.romio_tuning, key, value);
  }
}

int64_t fingerprint(const HintList& hints) {
  std::string text;
  for (const auto& [key, value] : hints) text += fmt::format("{}={}\n", key, value);
  return static_cast<int64_t>(std::hash<std::string>()(text));
}

}  // namespace

void Hints::apply(const HintList& given, const Config& config) {
  for (const auto& [key, value] : given) {
    try {
      apply_one(*this, key, value, config);
    } catch (const Error& error) {
      throw MpiError(
          error.code() == Code::unsupported ? MPI_ERR_UNSUPPORTED_OPERATION : MPI_ERR_INFO_VALUE,
          fmt::format("hint {}={:.60}: {}", key, value, error.what()));
    }
  }
}

std::vector<Same> Hints::shared() const {
  return {{"hint striping_unit", striping.unit},
          {"hint striping_factor", striping.factor},
          {"hint start_iodevice", striping.first},
          {"hint clf_layout", fingerprint({{"", layout}})},
          {"hint clf_sieving", static_cast<int64_t>(sieving)},
          {"hint clf_write_behind", static_cast<int64_t>(write_behind)},
          {"hint cb_buffer_size", cb_buffer_size},
          {"hint romio_cb_read", static_cast<int64_t>(cb_read)},
          {"hint romio_cb_write", static_cast<int64_t>(cb_write)},
          {"hint clf_view_io", static_cast<int64_t>(view_io)},
          {"hint clf_collective", static_cast<int64_t>(collective)},
          {"a hint for ROMIO's generic methods", fingerprint(for_generic_methods())}};
}

bool Hints::generic_collective() const {
  return collective == CollectiveMethod::romio ||
         (collective == CollectiveMethod::automatic && generic_independent());
}

bool Hints::merged(Direction direction) const {
  return (direction == Direction::read ? cb_read : cb_write) != Switch::disable;
}

int64_t Hints::window_size() const {
  if (cb_buffer_size == 0) return default_window_size;
  return std::clamp(cb_buffer_size, min_window_size, max_window_size);
}

HintList Hints::for_generic_methods() const {
  if (!generic_independent() && !generic_collective()) return {};
  constexpr int64_t romio_default = int64_t{16} << 20;
  const int64_t buffer = cb_buffer_size == 0 ? romio_default : cb_buffer_size;
  HintList hints = romio_tuning;
  hints["cb_buffer_size"] = std::to_string(std::clamp(buffer, min_window_size, max_romio_size));
  hints["romio_cb_read"] = name_of(cb_read);
  hints["romio_cb_write"] = name_of(cb_write);
  return hints;
}

HintList Hints::in_effect() const {
  HintList hints = for_generic_methods();
  hints.insert(romio_tuning.begin(), romio_tuning.end());
  if (no_independent_access) hints["romio_no_indep_rw"] = *no_independent_access ? "true" : "false";
  if (!generic_collective()) hints["cb_buffer_size"] = std::to_string(window_size());
  hints.insert({{"striping_unit", std::to_string(striping.unit)},
                {"striping_factor", std::to_string(striping.factor)},
                {"start_iodevice", std::to_string(striping.first)},
                {"romio_cb_read", name_of(cb_read)},
                {"romio_cb_write", name_of(cb_write)},
                {"clf_view_io", generic_independent() ? "disable" : "enable"},
                {"clf_collective", generic_collective() ? "romio" : "disk_directed"},
                {"clf_transport", std::string(to_string(transport.value_or(Transport::automatic)))},
                {"clf_layout", layout.empty() ? std::string(striped_layout)
                                              : layout.substr(0, MPI_MAX_INFO_VAL - 1)},
                {"clf_sieving", name_of(static_cast<Switch>(sieving))},
                {"romio_filesystem_type", "clf"}});
  return hints;
}

}  // namespace clf
