#include "mpi_bench/counters.hpp"

#include <cstdio>
#include <nlohmann/json.hpp>

#include "base/error.hpp"

namespace clf::bench {

Counters read_counters(const std::string& command) {
  FILE* const output = ::popen(command.c_str(), "re");
  if (output == nullptr) throw system_error("--counters: cannot start a shell", errno);
  std::string text;
  for (int letter = 0; (letter = std::fgetc(output)) != EOF;) text += static_cast<char>(letter);
  if (::pclose(output) != 0) throw Error(Code::io, "--counters: the command has failed");
  try {
    return nlohmann::json::parse(text).get<Counters>();
  } catch (const nlohmann::json::exception& error) {
    throw Error(Code::malformed, error.what()).within("--counters: no JSON object of numbers");
  }
}

Counters growth(const Counters& before, Counters after) {
  for (const auto& [name, value] : before) after[name] -= value;
  return after;
}

}  // namespace clf::bench
