// How a subcommand of `clf` describes itself, and the arguments that it is called with.
#pragma once

#include <functional>
#include <map>
#include <string>
#include <string_view>
#include <vector>

#include "base/error.hpp"

namespace clf {

inline constexpr int usage_status = 2;

struct Option {
  const char* name;        // The long name, or "long,s" with a short one.
  const char* value_name;  // Null for a flag.
  const char* help;
};

struct Arguments {
  std::map<std::string, std::string> options;  // By long name. A flag's value is empty.
  std::vector<std::string> operands;
  std::multimap<std::string, std::string> repeated;  // Every option as often as it was given.

  bool has(const std::string& name) const { return options.contains(name); }
  // Throws if the option was not given.
  const std::string& value(const std::string& name) const;

  // In the order given, for an option that may be repeated.
  std::vector<std::string> values(const std::string& name) const;

  // parse(value(name)), with the option's name before an error.
  template <typename Parse>
  auto parsed(const std::string& name, Parse parse) const {
    const std::string& text = value(name);
    try {
      return parse(text);
    } catch (const Error& error) {
      throw error.within("--" + name);
    }
  }
};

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
