// `clf rm` and `clf mkdir`.
#include "storage_service/client/client.hpp"
#include "tools/commands/commands.hpp"
#include "tools/copy/paths.hpp"

namespace clf {
namespace {

void remove_tree(Client& client, const std::string& path) {
  for (const DirectoryEntry& entry : client.list(path)) {
    const std::string inner = path_in(path, entry.name);
    try {
      entry.attributes.directory ? remove_tree(client, inner) : client.remove_file(inner);
    } catch (const Error& error) {
      // Another client may have removed it first.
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
