// How a subcommand of `clf` describes itself, and the arguments that it is called with.
#pragma once

#include <functional>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "base/error_context.hpp"
#include "base/text.hpp"

namespace clf {

inline constexpr int usage_status = 2;

struct Option {
  const char* name;        // The long name, or "long,s" with a short one.
  const char* value_name;  // Null for a flag.
  const char* help;
};

struct Arguments {
  // By long name, a value for each time that the option was given. A flag's value is empty.
  std::map<std::string, std::vector<std::string>> options;
  std::vector<std::string> operands;

  bool has(const std::string& name) const { return options.contains(name); }
  // The last value. Throws if the option was not given.
  const std::string& value(const std::string& name) const;
  // All values in the order given.
  std::vector<std::string> values(const std::string& name) const {
    return has(name) ? options.at(name) : std::vector<std::string>();
  }

  // parse(value(name)), with the option's name before an error.
  template <typename Parse>
  auto parsed(const std::string& name, Parse parse) const {
    const std::string& text = value(name);
    return with_context("--" + name, [&] { return parse(text); });
  }
  // The same, or nothing if the option was not given.
  template <typename Parse>
  auto parsed_if_given(const std::string& name, Parse parse) const {
    return has(name) ? std::optional(parsed(name, parse)) : std::nullopt;
  }
};

// For Arguments::parsed: reads an integer from 1 to `max`.
inline auto positive_up_to(int max) {
  return [max](const std::string& text) { return static_cast<int>(parse_integer(text, 1, max)); };
}

enum class Operands {
  none,
  optional,
  required,
  program,  // Required, and the first ends the options.
};

struct Command {
  std::string_view name;
  std::string_view synopsis;
  std::string_view summary;
  std::string_view details;
  std::vector<Option> options;
  Operands operands = Operands::none;
  std::function<int(const Arguments&)> run;
};

// Parses `words`, answers --help and --version, or else runs the command. Returns the exit status.
int invoke(const Command& command, const std::vector<std::string>& words);

void print_version();

}  // namespace clf
