// `clf env`.
#include <fmt/format.h>

#include <boost/algorithm/string/replace.hpp>
#include <cstdlib>
#include <filesystem>

#include "storage_service/config/config.hpp"
#include "tools/commands/commands.hpp"
#include "tools/job/job.hpp"
#include "tools/process/rank_environment.hpp"
#include "tools/terminal/output.hpp"

namespace clf {
namespace {

// Control characters need $'...', which not every sh has, so plain text goes without.
std::string shell_word(const std::string& text) {
  if (shown_message(text) == text) return "'" + boost::replace_all_copy(text, "'", "'\\''") + "'";
  std::string word = "$'";
  for (const unsigned char byte : text) {
    const bool plain = byte >= ' ' && byte <= '~' && byte != '\'' && byte != '\\';
    word += plain ? std::string(1, static_cast<char>(byte)) : fmt::format("\\{:03o}", byte);
  }
  return word + "'";
}

int env(const Arguments& arguments) {
  const std::string config_path = std::filesystem::absolute(chosen_config_path(arguments));
  // A wrong directory should fail here, and not in every rank.
  read_config(config_path);
  const Variables variables = rank_variables(default_preload(), config_path, arguments.has("all"));
  for (const auto& [name, value] : variables) fmt::print("export {}={}\n", name, shell_word(value));
  return EXIT_SUCCESS;
}

}  // namespace

Command env_command() {
  return {.name = "env",
          .synopsis = "[--data DIR] [--all]",
          .summary = "Print the environment for an mpiexec line of your own",
          .details = "Use it as in: eval \"$(clf env --data DIR)\"; mpiexec -n 4 ./program",
          .options = {service_option, all_option},
          .run = env};
}

}  // namespace clf
