// `clf rm` and `clf mkdir`, and what all the file commands share.

#include <cstdlib>

#include "storage_service/client/client.hpp"
#include "tools/commands/commands.hpp"
#include "tools/copy/paths.hpp"
#include "tools/process/signals.hpp"
#include "tools/terminal/output.hpp"

namespace clf {
namespace {

void remove_tree(Client& client, const std::string& path) {
  for (const DirectoryEntry& entry : client.list(path)) {
    const std::string inner = path_in(path, entry.name);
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
  if (lacks_own_name(path)) {
    throw Error(Code::invalid_argument, operand + ": refusing to remove the root, . or ..");
  }
  // With a slash after it, a link would be followed.
  if (path.ends_with('/') &&
      client.look_up(path_in(parent_of(path), base_name(path)), Follow::no).is_link()) {
    throw Error(Code::invalid_argument, operand + " is a link; remove it without the slash");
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

bool ends_all_work(const Error& error) {
  return error.code() == Code::unreachable || error.code() == Code::timed_out;
}

bool is_directory(Client& client, const std::string& path) {
  try {
    return client.look_up(path).directory;
  } catch (const Error& error) {
    if (ends_all_work(error)) throw;
    return false;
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
      if (ends_all_work(error)) throw;
      report(error.what());
      status = EXIT_FAILURE;
    }
  }
  return status;
}

Command rm_command() {
  return {.name = "rm",
          .synopsis = "[--data DIR] [-r] [-f] clf:/PATH...",
          .summary = "Remove files from clf",
          .details = "It never asks, never follows a link and never removes the root.",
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
