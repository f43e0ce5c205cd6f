#include "tools/terminal/command_line.hpp"

#include <fmt/format.h>

#include <boost/program_options.hpp>
#include <sstream>

#include "tools/terminal/output.hpp"

namespace clf {
namespace {

namespace po = boost::program_options;

constexpr unsigned help_width = 80;

po::options_description describe(const Command& command) {
  po::options_description description("Options", help_width);
  for (const Option& option : command.options) {
    if (option.value_name == nullptr) {
      description.add_options()(option.name, option.help);
    } else {
      description.add_options()(
          option.name, po::value<std::string>()->value_name(option.value_name), option.help);
    }
  }
  description.add_options()("help,h", "show this help")("version", "show the version");
  return description;
}

// Takes the first operand and all after it as operands. Boost also calls this with an option's
// value alone, to learn whether that is an option, so a single word is left to Boost's rules.
std::vector<po::option> take_program(std::vector<std::string>& words) {
  // mpiexec's other spelling, which would be read as -n with the value "p".
  if (!words.empty() && (words.front() == "-np" || words.front() == "--np")) words.front() = "-n";
  if (words.size() < 2 || words.front().starts_with('-')) return {};
  std::vector<po::option> operands;
  operands.reserve(words.size());
  for (const std::string& word : words) operands.emplace_back("", std::vector{word});
  words.clear();
  return operands;
}

Arguments parse(const Command& command, const po::options_description& description,
                const std::vector<std::string>& words) {
  po::command_line_parser parser(words);
  // Options cannot be abbreviated, since a new option could break an abbreviation in use.
  parser.options(description)
      .style(po::command_line_style::default_style & ~po::command_line_style::allow_guessing);
  if (command.operands == Operands::program) parser.extra_style_parser(take_program);
  Arguments arguments;
  for (const po::option& option : parser.run().options) {
    const std::string value = option.value.empty() ? "" : option.value.front();
    const std::string& name = option.string_key;
    (name.empty() ? arguments.operands : arguments.options[name]).push_back(value);
  }
  return arguments;
}

void check_operands(Operands kind, const std::vector<std::string>& operands) {
  if (kind == Operands::none && !operands.empty()) {
    throw po::error(fmt::format("unexpected argument {:?}", operands.front()));
  }
  if (kind == Operands::required && operands.empty()) throw po::error("a path is missing");
  if (kind == Operands::program && operands.empty()) throw po::error("the program is missing");
}

void print_help(const Command& command, const po::options_description& description) {
  std::ostringstream options;
  options << description;
  fmt::print("Usage: clf {} {}\n\n{}.\n{}\n\n{}", command.name, command.synopsis, command.summary,
             command.details, options.str());
}

}  // namespace

const std::string& Arguments::value(const std::string& name) const {
  const auto found = options.find(name);
  if (found == options.end() || found->second.back().empty()) {
    throw po::error(fmt::format("the option --{} and its value are required", name));
  }
  return found->second.back();
}

int invoke(const Command& command, const std::vector<std::string>& words) {
  const po::options_description description = describe(command);
  try {
    const Arguments arguments = parse(command, description, words);
    if (arguments.has("help")) {
      print_help(command, description);
    } else if (arguments.has("version")) {
      print_version();
    } else {
      check_operands(command.operands, arguments.operands);
      return command.run(arguments);
    }
    return 0;
  } catch (const po::error& error) {
    report(error.what());
    report(fmt::format("usage: clf {} {}", command.name, command.synopsis));
    return usage_status;
  }
}

void print_version() {
  fmt::print("clf {}\n", CLF_VERSION);
}

}  // namespace clf
