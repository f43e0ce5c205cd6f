#include "tests/mpi_io/programs/random_hints.hpp"

#include <sstream>
#include <stdexcept>

namespace clf::test {
namespace {

void force(SeededRandom& random, const std::string& rule, Hints& hints) {
  const size_t equals = rule.find('=');
  std::vector<std::string> values;
  std::istringstream choices(equals == std::string::npos ? "" : rule.substr(equals + 1));
  for (std::string value; std::getline(choices, value, '|');) values.push_back(value);
  if (values.empty()) throw std::invalid_argument("a hint is written KEY=VALUE, not " + rule);
  hints[rule.substr(0, equals)] = random.pick(values);
}

std::string random_layout(SeededRandom& random) {
  if (random.one_in(2)) return "view";
  std::ostringstream text;
  const int64_t piece = random.magnitude(200);
  const int64_t processes = random.between(1, 3);
  const int64_t count = random.between(1, 9);
  const int64_t row = piece * processes * count;
  if (random.one_in(2)) {
    text << "(0," << row - 1 << ",-,1," << row << "," << random.between(1, 3) << ",{(0,"
         << piece - 1 << "," << piece * processes << "," << count << "," << piece << ","
         << processes << ")})";
  } else {
    text << "shape=" << random.between(1, 50) << "x" << random.between(1, 50)
         << ";element=" << piece << ";dist=" << random.pick({"BLOCK", "CYCLIC", "CYCLIC(3)"}) << ","
         << random.pick({"BLOCK", "CYCLIC(2)"}) << ";grid=" << random.between(1, 3) << "x"
         << processes << random.pick({"", ";order=Fortran"});
  }
  return text.str();
}

}  // namespace

std::string random_method(SeededRandom& random) {
  return random.one_in(4) ? random.pick({"auto", "disk_directed", "romio"}) : "two_phase";
}

Hints random_hints(SeededRandom random, const HintRules& rules, int64_t reach) {
  Hints hints;
  const auto word = [&](int percent, const char* key, const std::string& value) {
    if (random.between(1, 100) <= percent) hints[key] = value;
  };
  const auto number = [&](int percent, const char* key, int64_t value) {
    word(percent, key, std::to_string(value));
  };

  number(95, "striping_unit", random.magnitude(reach / 2));
  number(40, "striping_factor", random.between(1, rules.servers));
  number(50, "start_iodevice", random.between(0, rules.servers - 1));
  // At least a fixed share of the file, since every window of ROMIO's costs several collectives.
  number(60, "cb_buffer_size", reach / 16 + random.magnitude(reach));
  word(100, "clf_transport", random.pick({"tcp", "ucx"}));
  word(30, "clf_collective", random.pick({"auto", "disk_directed", "romio"}));
  word(20, "clf_view_io", random.pick({"automatic", "enable", "disable"}));
  word(25, "romio_cb_read", random.pick({"automatic", "enable", "disable"}));
  word(25, "romio_cb_write", random.pick({"automatic", "enable", "disable"}));

  word(50, "clf_layout", random_layout(random));
  word(40, "clf_sieving", random.pick({"automatic", "enable", "disable"}));
  word(40, "clf_write_behind", random.pick({"enable", "enable", "disable"}));

  if (rules.cache) hints["clf_collective"] = random_method(random);

  for (const std::string& rule : rules.forced) force(random, rule, hints);
  return hints;
}

}  // namespace clf::test
