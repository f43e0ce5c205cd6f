#include "mpi_bench/options.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <boost/program_options.hpp>
#include <charconv>
#include <set>
#include <sstream>

#include "base/error.hpp"

namespace clf::bench {
namespace {

namespace po = boost::program_options;
using Words = std::vector<std::string>;

constexpr std::string_view introduction =
    R"(Usage: mpiexec -n RANKS clf-bench [OPTIONS] --target NAME [ITS OPTIONS] [--target ...]
       mpiexec -n RANKS clf-bench streams [OPTIONS] --target NAME [--target ...]
       mpiexec -n RANKS clf-bench metadata [OPTIONS] --target NAME [--target ...]
       mpiexec -n RANKS clf-bench checkpoint [OPTIONS] --target DIR [--target ...]

Writes and reads access patterns through MPI-IO, verifies every byte, and compares
the first target with the others. For example:

  clf-bench --pattern cyclic8 --target clf:/ --target /tmp --stock --calls two-phase

With `streams`, it compares the modes of data-parallel streams with plain MPI-IO on
each target: 65536 virtual processors, times --scale, write and read 64 doubles each.
That takes --scale, --repetitions (default: 21), --warmups, --json, --hint and --label.

With `metadata`, each rank creates, opens, sizes and deletes 100 files of its own, times
--scale, and all ranks open one file together as often. It takes those options and --stock.

With `checkpoint`, each pattern is written to a new file, which is then renamed over the
last. It times that, and the wait until the file is durable at its path. Targets are plain
directories. The floor always syncs. It takes all options but --sync, --cold, --counters
and --overlap.
)";

// A repetition of the streams experiment lasts only milliseconds.
constexpr int stream_repetitions = 21;

[[noreturn]] void refuse(const std::string& message) {
  throw Error(Code::invalid_argument, message);
}

po::options_description describe(Options& options) {
  const auto words = [](const char* name) { return po::value<Words>()->value_name(name); };
  const auto number = [](auto& value, const char* name) {
    return po::value(&value)->default_value(value)->value_name(name);
  };
  po::options_description run("Options");
  auto add = run.add_options();
  add("pattern", words("NAME,..."), "patterns to run; may be repeated (default: the first eight)");
  add("scale", number(options.scale, "FACTOR"), "multiplies the volume; pieces keep their size");
  add("piece", words("BYTES,..."), "sizes of pieces for the patterns sweep and sparse");
  add("density", number(options.density, "SHARE"), "for the pattern sparse");
  add("repetitions", number(options.repetitions, "N"), "timed repetitions");
  add("warmups", number(options.warmups, "N"), "repetitions before those");
  add("floor", words("DIR"),
      "add the floor as a target: two threads that each write and read 128 MiB of a new file in "
      "DIR, with plain system calls of 1 MiB");
  add("sync", po::bool_switch(&options.conditions.sync),
      "end each write with a sync, which is timed");
  add("cold", po::value(&options.conditions.cold)->value_name("DIR"),
      "as --sync, and before each read drop the files under DIR from the page cache of the ranks' "
      "hosts; name where the targets store their data; may be repeated");
  add("counters", po::value(&options.conditions.counters)->value_name("COMMAND"),
      "a shell command that prints a JSON object of numbers; --json then gives how much each grew "
      "during the timed parts");
  add("overlap", po::value<double>()->value_name("WORK"),
      "instead of speed, measure how much of a nonblocking write is hidden behind work that makes "
      "no MPI call and lasts WORK times as long as the write alone; leave a core to spare");
  add("json", po::bool_switch(&options.json), "print JSON instead of a table");
  add("help,h", "print this help");
  add("version", "print the version");

  po::options_description targets("Targets (each option applies to the --target before it)");
  auto add_for_target = targets.add_options();
  add_for_target("target", words("NAME"),
                 "an MPI-IO directory to put files in (clf:/, ufs:/tmp, /scratch), or a name to "
                 "put them beside; may be repeated");
  add_for_target("calls", words("KIND"),
                 "collective; independent; two-phase (collective with ROMIO's collective buffering "
                 "forced on; leaves out contig and small); or auto (the default: independent for "
                 "contig and small, otherwise collective)");
  add_for_target("hint", words("KEY=VALUE"), "a hint for open; may be repeated");
  add_for_target("atomic", po::value<Words>()->zero_tokens(), "access the files in atomic mode");
  add_for_target("stock", po::value<Words>()->zero_tokens(),
                 "use the MPI library's own MPI-IO, even where libclf_romio.so is preloaded");
  add_for_target("label", words("TEXT"), "its name in the output");
  return po::options_description().add(run).add(targets);
}

std::string help(const po::options_description& description) {
  std::ostringstream text;
  text << introduction << description << "\nPatterns:\n";
  for (const Pattern& pattern : all_patterns()) {
    text << fmt::format("  {:<10} {}\n", pattern.name, pattern.definition);
  }
  return text.str();
}

size_t choose(std::string_view option, std::string_view word,
              std::span<const std::string_view> choices) {
  const auto choice = std::ranges::find(choices, word);
  if (choice == choices.end()) {
    refuse(fmt::format("--{} '{}': expected one of {}", option, word, fmt::join(choices, ", ")));
  }
  return choice - choices.begin();
}

void add_patterns(Options& options, const std::string& list) {
  std::vector<std::string_view> names;
  for (const Pattern& pattern : all_patterns()) names.push_back(pattern.name);
  std::istringstream stream(list + ',');
  for (std::string name; std::getline(stream, name, ',');) {
    const Pattern* pattern = &all_patterns()[choose("pattern", name, names)];
    if (std::ranges::count(options.patterns, pattern) == 0) options.patterns.push_back(pattern);
  }
}

void add_pieces(Options& options, const std::string& list) {
  std::istringstream stream(list + ',');
  for (std::string word; std::getline(stream, word, ',');) {
    int piece = 0;
    const char* const end = word.data() + word.size();
    if (std::from_chars(word.data(), end, piece).ptr != end || piece < 1)
      refuse(fmt::format("--piece '{}': expected a number of bytes from 1 to 2^31 - 1", word));
    options.pieces.push_back(piece);
  }
}

void add_hint(Target& target, const std::string& hint) {
  const size_t equals = hint.find('=');
  if (equals == std::string::npos || equals == 0 || equals + 1 == hint.size()) {
    refuse(fmt::format("--hint '{}': expected KEY=VALUE", hint));
  }
  if (equals >= MPI_MAX_INFO_KEY || hint.size() - equals > MPI_MAX_INFO_VAL) {
    refuse(fmt::format("--hint '{}': too long for MPI", hint));
  }
  target.hints[hint.substr(0, equals)] = hint.substr(equals + 1);
}

// Takes the options whose order matters.
void take_in_order(Options& options, const po::option& option) {
  const std::string& key = option.string_key;
  const std::string value = option.value.empty() ? "" : option.value.front();
  const auto target = [&]() -> Target& {
    if (options.targets.empty()) refuse(fmt::format("--{} must follow its --target", key));
    if (options.targets.back().floor && key != "label")
      refuse(fmt::format("--{} does not apply to --floor", key));
    return options.targets.back();
  };
  if (option.position_key >= 0) refuse(fmt::format("unexpected argument '{}'", value));
  if (key == "pattern") add_patterns(options, value);
  if (key == "piece") add_pieces(options, value);
  if (key == "floor") options.targets.push_back({.name = value, .label = "floor", .floor = true});
  if (key == "target") options.targets.push_back({.name = value});
  if (key == "calls") target().calls = static_cast<Calls>(choose(key, value, call_names));
  if (key == "hint") add_hint(target(), value);
  if (key == "atomic") target().atomic = true;
  if (key == "stock") target().stock = true;
  if (key == "label") target().label = value;
}

// A label says what sets the target apart, unless the user gave one.
void complete_targets(std::vector<Target>& targets) {
  if (targets.empty()) refuse("no --target was given");
  std::set<std::string> labels;
  for (Target& target : targets) {
    if (target.name.empty() || target.name.starts_with("--"))
      refuse(target.floor ? "--floor needs a directory" : "--target needs a name");
    if (target.label.empty()) {
      target.label =
          target.name + (target.stock ? " stock" : "") + (target.atomic ? " atomic" : "");
      if (target.calls != Calls::automatic)
        target.label += fmt::format(" {}", name_of(target.calls));
      for (const auto& [key, value] : target.hints)
        target.label += fmt::format(" {}={}", key, value);
    }
    if (!labels.insert(target.label).second) {
      refuse(fmt::format("two targets are called '{}'; give one a --label", target.label));
    }
  }
}

void refuse_what_does_not_apply(const Options& options, const po::variables_map& given) {
  const auto refuse_any = [&](std::initializer_list<const char*> keys, std::string_view to) {
    for (const char* key : keys) {
      if (given.count(key) != 0 && !given[key].defaulted())
        refuse(fmt::format("--{} does not apply to {}", key, to));
    }
  };
  const bool patterns = options.experiment == Experiment::patterns;
  if (patterns && !options.overlap) return;
  if (options.experiment == Experiment::checkpoint)
    return refuse_any({"sync", "cold", "counters", "overlap"}, "checkpoint");
  const bool streams = options.experiment == Experiment::streams;
  const std::string_view what = patterns ? "--overlap" : streams ? "streams" : "metadata";
  refuse_any({"floor", "sync", "cold", "counters"}, what);
  if (!patterns) refuse_any({"pattern", "piece", "density", "overlap", "calls", "atomic"}, what);
  if (streams) refuse_any({"stock"}, what);
}

void complete(Options& options) {
  complete_targets(options.targets);
  if (!(options.scale > 0 && options.scale <= 1e6)) {
    refuse("--scale must be above 0 and at most 1000000");
  }
  if (options.overlap && !(*options.overlap >= 1 && *options.overlap <= 1000)) {
    refuse("--overlap must be from 1 to 1000");
  }
  options.conditions.sync |= !options.conditions.cold.empty();
  if (!(options.density >= 1e-6 && options.density < 1))
    refuse("--density must be from 0.000001 to below 1");
  if (options.repetitions < 1) refuse("--repetitions must be at least 1");
  if (options.warmups < 0) refuse("--warmups must not be negative");
  if (!options.patterns.empty()) return;
  for (const Pattern& pattern : all_patterns()) {
    if (pattern.by_default) options.patterns.push_back(&pattern);
  }
}

}  // namespace

Options parse_options(std::vector<std::string> arguments) {
  Options options;
  const std::string first = arguments.empty() ? "" : arguments.front();
  if (first == "streams") options.experiment = Experiment::streams;
  if (first == "metadata") options.experiment = Experiment::metadata;
  if (first == "checkpoint") options.experiment = Experiment::checkpoint;
  if (options.experiment != Experiment::patterns) arguments.erase(arguments.begin());
  const po::options_description description = describe(options);
  // An abbreviation that works today would break when an option is added.
  constexpr int style =
      po::command_line_style::default_style & ~po::command_line_style::allow_guessing;
  po::variables_map given;
  try {
    const auto parsed = po::command_line_parser(arguments).options(description).style(style).run();
    po::store(parsed, given);
    po::notify(given);
    for (const po::option& option : parsed.options) take_in_order(options, option);
  } catch (const po::error& error) {
    refuse(error.what());
  }
  if (given.count("help") != 0) return {.info_text = help(description)};
  if (given.count("version") != 0) return {.info_text = "clf-bench " CLF_VERSION "\n"};
  if (given.count("overlap") != 0) options.overlap = given["overlap"].as<double>();
  refuse_what_does_not_apply(options, given);
  if (options.experiment == Experiment::streams && given["repetitions"].defaulted())
    options.repetitions = stream_repetitions;
  complete(options);
  return options;
}

}  // namespace clf::bench
