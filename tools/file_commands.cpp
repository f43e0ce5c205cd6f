// `clf ls`, `clf rm` and `clf mkdir`.
#include <fmt/chrono.h>
#include <fmt/format.h>

#include <cstdlib>
#include <filesystem>

#include "storage_service/client/client.hpp"
#include "tools/commands.hpp"
#include "tools/output.hpp"
#include "tools/paths.hpp"
#include "tools/signals.hpp"

namespace clf {
namespace {

namespace fs = std::filesystem;

std::string mode_text(const Attributes& attributes) {
  std::string text = attributes.directory ? "drwxrwxrwx" : "-rwxrwxrwx";
  for (size_t bit = 0; bit < 9; ++bit) {
    if ((attributes.mode >> bit & 1) == 0) text[9 - bit] = '-';
  }
  return text;
}

void print_entry(std::string_view name, const Attributes& attributes, bool details) {
  if (details) {
    const time_t modified = attributes.modified_ns / 1'000'000'000;
    fmt::print("{} {:14} {:%Y-%m-%d %H:%M} ", mode_text(attributes), attributes.size,
               fmt::localtime(modified));
  }
  fmt::print("{}\n", shown_name(name));
}

// An entry that cannot be examined is still listed, and its error is thrown after the others.
void list_directory(Client& client, const std::string& path, bool details) {
  std::optional<Error> failure;
  for (DirectoryEntry& entry : client.list(path)) {
    try {
      if (details) entry.attributes = client.stat(fs::path(path) / entry.name);
    } catch (const Error& error) {
      // It was removed after the listing.
      if (error.code() == Code::not_found) continue;
      if (error.code() != Code::stale) throw;
      failure = error;
    }
    print_entry(entry.name, entry.attributes, details);
  }
  if (failure) throw Error(*failure);
}

int ls(const Arguments& arguments) {
  Client client(chosen_config_path(arguments));
  const bool details = arguments.has("long");
  std::vector<std::string> operands = arguments.operands;
  if (operands.empty()) operands.emplace_back("clf:/");
  return for_each_path(operands, [&](const std::string& operand) {
    const std::string path = without_prefix(operand);
    const Attributes attributes = client.stat(path);
    if (!attributes.directory) return print_entry(operand, attributes, details);
    if (operands.size() > 1) {
      fmt::print("{}{}:\n", &operand == &operands.front() ? "" : "\n", shown_name(operand));
    }
    list_directory(client, path, details);
  });
}

void remove_tree(Client& client, const std::string& path) {
  for (const DirectoryEntry& entry : client.list(path)) {
    const std::string inner = fs::path(path) / entry.name;
    try {
      entry.attributes.directory ? remove_tree(client, inner) : client.remove_file(inner);
    } catch (const Error& error) {
      // Someone else was quicker.
      if (error.code() != Code::not_found) throw;
    }
  }
  client.remove_directory(path);
}

void remove_path(Client& client, const std::string& operand, bool recursive) {
  const std::string path = without_prefix(operand);
  const std::string name = base_name(path);
  if (name.empty() || name == "." || name == "..") {
    throw Error(Code::invalid_argument, operand + ": refusing to remove the root, . or ..");
  }
  try {
    client.remove_file(path);
  } catch (const Error& error) {
    if (error.code() != Code::is_a_directory) throw;
    if (!recursive) throw Error(error.code(), operand + " is a directory; use -r to remove it");
    remove_tree(client, path);
  }
}

int rm(const Arguments& arguments) {
  Client client(chosen_config_path(arguments));
  return for_each_path(arguments.operands, [&](const std::string& operand) {
    try {
      remove_path(client, operand, arguments.has("recursive"));
    } catch (const Error& error) {
      const bool missing = error.code() == Code::not_found || error.code() == Code::not_a_directory;
      if (!missing || !arguments.has("force")) throw;
    }
  });
}

int make_directories(const Arguments& arguments) {
  Client client(chosen_config_path(arguments));
  return for_each_path(arguments.operands, [&](const std::string& operand) {
    client.make_directory(without_prefix(operand), masked_mode(0777), arguments.has("parents"));
  });
}

}  // namespace

std::string chosen_config_path(const Arguments& arguments) {
  if (arguments.has("data")) return config_path_in(arguments.value("data"));
  try {
    return config_path_from_environment();
  } catch (const Error& error) {
    throw Error(error.code(), "no service is named: give --data DIR, or set CLF_CONFIG");
  }
}

int for_each_path(std::span<const std::string> paths,
                  const std::function<void(const std::string&)>& action) {
  int status = EXIT_SUCCESS;
  for (const std::string& path : paths) {
    try {
      action(path);
    } catch (const Error& error) {
      throw_if_interrupted();
      if (error.code() == Code::unreachable || error.code() == Code::timed_out) throw;
      report(error.what());
      status = EXIT_FAILURE;
    }
  }
  return status;
}

Command ls_command() {
  return {.name = "ls",
          .synopsis = "[--data DIR] [-l] [clf:/PATH...]",
          .summary = "List files in clf",
          .details = "A name that is not plain text is shown in double quotes, with C escapes.",
          .options = {service_option, {"long,l", nullptr, "also show mode, size and time"}},
          .operands = Operands::optional,
          .run = ls};
}

Command rm_command() {
  return {.name = "rm",
          .synopsis = "[--data DIR] [-r] [-f] clf:/PATH...",
          .summary = "Remove files from clf",
          .details = "It never asks, and never removes the root.",
          .options = {service_option,
                      {"recursive,r", nullptr, "remove directories and all that they hold"},
                      {"force,f", nullptr, "pass over paths that do not exist"}},
          .operands = Operands::required,
          .run = rm};
}

Command mkdir_command() {
  return {.name = "mkdir",
          .synopsis = "[--data DIR] [-p] clf:/PATH...",
          .summary = "Make directories in clf",
          .details = "A relative path starts at the root.",
          .options = {service_option,
                      {"parents,p", nullptr,
                       "make missing parents, and accept a directory that exists"}},
          .operands = Operands::required,
          .run = make_directories};
}

}  // namespace clf
