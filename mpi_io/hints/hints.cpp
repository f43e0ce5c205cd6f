#include "mpi_io/hints/hints.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <climits>

#include "base/text.hpp"
#include "base/warning.hpp"
#include "mpi_io/runtime/front.hpp"
#include "storage_service/layout/partition.hpp"

namespace clf {
namespace {

// In the order of the enumerations.
constexpr std::array<std::string_view, 3> switch_names{"automatic", "enable", "disable"};
constexpr std::array<std::string_view, 3> backing_names{"none", "direct", "buffered"};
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

// The arguments of the functions that parse one hint and store it in `hints`.
struct HintTarget {
  Hints& hints;
  const GivenHint& given;
  const std::string& value;
  const Config& config;

  void tune(std::string spelling) const { hints.romio_tuning[given.key] = std::move(spelling); }
};

void tune_switch(const HintTarget& in) {
  in.tune(name_of(parse_switch(in.value)));
}

template <int64_t least>
void tune_size(const HintTarget& in) {
  in.tune(std::to_string(std::min(parse_size(in.value, least, INT64_MAX), max_romio_size)));
}

template <Switch Hints::*member>
void set_switch(const HintTarget& in) {
  in.hints.*member = parse_switch(in.value);
}

void set_collective(const HintTarget& in) {
  in.hints.collective = static_cast<CollectiveMethod>(parse_choice(in.value, method_names));
  if (in.hints.collective == CollectiveMethod::two_phase && in.config.cache_managers == 0) {
    throw Error(Code::unsupported,
                "the service has no cache managers; start it with --cache-managers");
  }
}

// Programs give other words too, which ROMIO passes over.
void set_no_independent_access(const HintTarget& in) {
  const std::string word = to_lower(trim(in.value));
  if (word == "true" || word == "false") in.hints.no_independent_access = word == "true";
}

struct KnownHint {
  std::string_view key;
  HintUse use = HintUse::none;
  void (*take)(const HintTarget&) = nullptr;
};

constexpr auto known_hints = std::to_array<KnownHint>({
    {selecting_hint, HintUse::own},
    {backing_hint, HintUse::own,
     [](const HintTarget& in) { in.hints.backing = parse_backing(in.value); }},
    {"striping_unit", HintUse::own,
     [](const HintTarget& in) {
       in.hints.striping.unit = parse_size(in.value, 0, max_stripe_unit);
     }},
    {"striping_factor", HintUse::own,
     [](const HintTarget& in) {
       in.hints.striping.factor = parse_striping_factor(in.value, in.config.servers);
     }},
    {"start_iodevice", HintUse::own,
     [](const HintTarget& in) {
       in.hints.striping.first =
           static_cast<int32_t>(parse_integer(in.value, -1, in.config.servers - 1));
     }},
    {"clf_layout", HintUse::own,
     [](const HintTarget& in) {
       in.hints.layout = trim(in.value);
       in.hints.given_layout = in.given;
     }},
    {"clf_transport", HintUse::own,
     [](const HintTarget& in) { in.hints.transport = parse_transport(trim(in.value)); }},
    {"cb_buffer_size", HintUse::own,
     [](const HintTarget& in) { in.hints.cb_buffer_size = parse_size(in.value, 1, INT64_MAX); }},
    {"romio_cb_read", HintUse::own, set_switch<&Hints::cb_read>},
    {"romio_cb_write", HintUse::own, set_switch<&Hints::cb_write>},
    {"clf_collective", HintUse::own, set_collective},
    {"clf_view_io", HintUse::own, set_switch<&Hints::view_io>},
    {"clf_write_behind", HintUse::own, set_switch<&Hints::write_behind>},
    {"clf_summary", HintUse::own, set_switch<&Hints::summary>},
    {"clf_sieving", HintUse::own,
     [](const HintTarget& in) { in.hints.sieving = static_cast<Sieving>(parse_switch(in.value)); }},

    {"romio_ds_read", HintUse::generic_methods, tune_switch},
    {"romio_ds_write", HintUse::generic_methods, tune_switch},
    {"ind_rd_buffer_size", HintUse::generic_methods, tune_size<1>},
    {"ind_wr_buffer_size", HintUse::generic_methods, tune_size<1>},
    {"romio_min_fdomain_size", HintUse::generic_methods, tune_size<0>},
    {"cb_nodes", HintUse::generic_methods,
     [](const HintTarget& in) { in.tune(std::to_string(parse_integer(in.value, 0, INT_MAX))); }},
    {"cb_config_list", HintUse::generic_methods,
     [](const HintTarget& in) {
       in.tune(in.value);
       in.hints.given_aggregators = in.given;
     }},

    {"romio_no_indep_rw", HintUse::none, set_no_independent_access},
});

// Those of the standard and of ROMIO, which must not pass for misspellings.
constexpr auto unused_hints = std::to_array<std::string_view>({"access_style",
                                                               "cb_block_size",
                                                               "chunked",
                                                               "chunked_item",
                                                               "chunked_size",
                                                               "collective_buffering",
                                                               "file_perm",
                                                               "filename",
                                                               "io_node_list",
                                                               "nb_proc",
                                                               "num_io_nodes",
                                                               "mpi_memory_alloc_kinds",
                                                               "direct_read",
                                                               "direct_write",
                                                               "romio_cb_alltoall",
                                                               "romio_cb_ds_threshold",
                                                               "romio_cb_fr_alignment",
                                                               "romio_cb_fr_type",
                                                               "romio_cb_pfr",
                                                               "romio_lustre_start_iodevice",
                                                               "romio_synchronized_flush",
                                                               "romio_visibility_immediate"});

const KnownHint* find_known(std::string_view key) {
  const auto* known = std::ranges::find(known_hints, key, &KnownHint::key);
  return known == known_hints.end() ? nullptr : known;
}

int64_t fingerprint(const HintList& hints) {
  std::string text;
  for (const auto& [key, value] : hints) text += fmt::format("{}={}\n", key, value);
  return static_cast<int64_t>(std::hash<std::string>()(text));
}

}  // namespace

bool names_clf(std::string_view file_system) {
  const std::string word = to_lower(trim(file_system));
  return word == "clf" || word == "clf:";
}

Backing parse_backing(std::string_view text) {
  return static_cast<Backing>(parse_choice(text, backing_names));
}

std::string_view name_of(Backing backing) {
  return backing_names.at(static_cast<size_t>(backing));
}

bool same_hint_value(std::string_view a, std::string_view b) {
  bool same = to_lower(a) == to_lower(b);
  ignore_errors([&] { same |= parse_size(a, 0, INT64_MAX) == parse_size(b, 0, INT64_MAX); });
  return same;
}

HintUse use_of_hint(std::string_view key) {
  if (const KnownHint* known = find_known(key)) return known->use;
  return std::ranges::count(unused_hints, key) != 0 ? HintUse::none : HintUse::unknown;
}

std::string_view similar_hint(std::string_view key) {
  std::vector<std::string_view> keys(known_hints.size());
  std::ranges::transform(known_hints, keys.begin(), &KnownHint::key);
  keys.insert(keys.end(), unused_hints.begin(), unused_hints.end());
  return nearest_choice(to_lower(trim(key)), keys);
}

std::string unknown_hint(std::string_view key) {
  const std::string_view similar = similar_hint(key);
  return similar.empty() ? "unknown key" : fmt::format("unknown key; did you mean {}?", similar);
}

bool is_clf_hint(std::string_view key) {
  return key.starts_with("clf_");
}

bool is_striping_hint(std::string_view key) {
  return key == "striping_unit" || key == "striping_factor" || key == "start_iodevice";
}

std::string_view why_unavailable(const GivenHint& hint) {
  if (front::has_generic_methods()) return {};
  const bool generic = (hint.key == "clf_collective" &&
                        static_cast<CollectiveMethod>(parse_choice(hint.value, method_names)) ==
                            CollectiveMethod::romio) ||
                       (hint.key == "clf_view_io" && parse_switch(hint.value) == Switch::disable);
  return generic ? "it needs ROMIO's generic methods, which only libclf_romio.so has" : "";
}

std::vector<std::string> Hints::apply(const GivenHints& given, const Config& config) {
  std::vector<std::string> warnings;
  for (const GivenHint& hint : given) {
    const KnownHint* known = find_known(hint.key);
    try {
      if (const std::string_view cause = why_unavailable(hint); !cause.empty()) {
        warnings.push_back(hint.text(fmt::format("ignored: {}", cause)));
      } else if (site_striping && is_striping_hint(hint.key)) {
        (*site_striping)[hint.key] = hint.value;
      } else if (known && known->take) {
        known->take({*this, hint, hint.value, config});
      }
    } catch (const Error& error) {
      if (is_clf_hint(hint.key)) {
        throw MpiError(
            error.code() == Code::unsupported ? MPI_ERR_UNSUPPORTED_OPERATION : MPI_ERR_INFO_VALUE,
            hint.text(error.what()));
      }
      warnings.push_back(hint.text(fmt::format("ignored: {}", error.what())));
    }
  }
  return warnings;
}

void Hints::describe_layout(const Ticket& file) {
  backing = file.backing();
  striping = file.attributes.striping;
  layout = file.attributes.layout;
}

std::vector<CommonArgument> Hints::common() const {
  return {{"hint striping_unit", striping.unit},
          {"hint striping_factor", striping.factor},
          {"hint start_iodevice", striping.first},
          {"hint clf_layout", fingerprint({{"", layout}})},
          {"hint clf_sieving", static_cast<int64_t>(sieving)},
          {"hint clf_write_behind", static_cast<int64_t>(write_behind)},
          {"hint clf_summary", wants_summary()},
          {"hint cb_buffer_size", cb_buffer_size.value_or(0)},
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
  return std::clamp(cb_buffer_size.value_or(default_window_size), min_window_size, max_window_size);
}

HintList Hints::for_generic_methods() const {
  if (!generic_independent() && !generic_collective()) return {};
  constexpr int64_t romio_default = int64_t{16} << 20;
  const int64_t buffer = cb_buffer_size.value_or(romio_default);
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
  hints.merge(site_striping.value_or(HintList{{"striping_unit", std::to_string(striping.unit)},
                                              {"striping_factor", std::to_string(striping.factor)},
                                              {"start_iodevice", std::to_string(striping.first)}}));
  hints.insert({{"romio_cb_read", name_of(cb_read)},
                {"romio_cb_write", name_of(cb_write)},
                {"clf_view_io", generic_independent() ? "disable" : "enable"},
                {"clf_collective", generic_collective() ? "romio" : "disk_directed"},
                {"clf_transport", std::string(to_string(transport.value_or(Transport::automatic)))},
                {"clf_layout", layout.empty() ? std::string(striped_layout)
                                              : layout.substr(0, MPI_MAX_INFO_VAL - 1)},
                {"clf_sieving", name_of(static_cast<Switch>(sieving))},
                {"clf_write_behind", "disable"},
                {"clf_summary", wants_summary() ? "enable" : "disable"},
                {std::string(backing_hint), std::string(name_of(backing))}});
  // Passed on to another open by itself, it would put that file into the catalog.
  if (backing == Backing::none) hints.emplace(selecting_hint, "clf");
  return hints;
}

void agree_on_hints(const Group& group, const FirstError& checks, const Hints& hints,
                    const std::vector<std::string>& warnings,
                    std::vector<CommonArgument> arguments) {
  std::ranges::copy(hints.common(), std::back_inserter(arguments));
  if (agree_and_find_rank(group, checks, !warnings.empty(), arguments) != group.rank()) return;
  for (const std::string& warning : warnings) warn_once(warning);
}

}  // namespace clf
