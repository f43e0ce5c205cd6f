// `clf cp`, `clf mv` and `clf cat`.
#include <fmt/core.h>

#include <cstdlib>
#include <filesystem>
#include <set>

#include "tools/commands/commands.hpp"
#include "tools/copy/paths.hpp"
#include "tools/copy/run.hpp"
#include "tools/process/signals.hpp"

namespace clf {
namespace {

constexpr Option exact_target_option{"no-target-directory,T", nullptr,
                                     "TARGET is the new name, even if it is a directory"};
constexpr Option verify_option{"verify", nullptr,
                               "read each copy back and compare it before it takes its name"};

// Gives each source the name that it is to get.
std::vector<CopyRequest> requests_of(const std::shared_ptr<Client>& client,
                                     const Arguments& arguments) {
  const std::string& target = arguments.operands.back();
  const auto sources = std::span(arguments.operands).first(arguments.operands.size() - 1);
  if (sources.empty()) throw Error(Code::invalid_argument, "a target is missing after " + target);
  const bool exact = arguments.has("no-target-directory");
  if (exact && sources.size() > 1) throw Error(Code::invalid_argument, "-T takes one source");
  std::error_code absent;
  const bool into = !exact && (has_prefix(target) ? is_directory(*client, without_prefix(target))
                                                  : std::filesystem::is_directory(target, absent));
  if (!into && sources.size() > 1)
    throw Error(Code::not_a_directory, target + ": no such directory");
  std::vector<CopyRequest> requests;
  for (const std::string& source : sources) {
    if (!has_prefix(source) && !has_prefix(target)) {
      throw Error(
          Code::invalid_argument,
          fmt::format("neither {} nor {} is in clf; write a clf path as clf:/a/b", source, target));
    }
    const std::string path = without_prefix(source);
    requests.push_back(
        {source, into && !lacks_own_name(path) ? path_in(target, base_name(path)) : target});
  }
  return requests;
}

int cp(const Arguments& arguments) {
  const auto client = std::make_shared<Client>(chosen_config_path(arguments));
  const std::vector<CopyRequest> requests = requests_of(client, arguments);
  const bool archive = arguments.has("archive");
  const CopyOptions options{.recursive = archive || arguments.has("recursive"),
                            .follow_links = arguments.has("dereference"),
                            .preserve = archive || arguments.has("preserve"),
                            .force = arguments.has("force"),
                            .verify = arguments.has("verify"),
                            .sync = arguments.has("sync")};
  defer_signals();
  return run_copies(client, requests, options) ? EXIT_SUCCESS : EXIT_FAILURE;
}

// Renaming a link over the file that it leads to would lose the file.
void check_rename(const std::shared_ptr<Client>& client, const CopyRequest& request) {
  const auto vfs = clf_vfs(client);
  const std::optional<Inode> old = vfs->find(without_prefix(request.to), Follow::no);
  const std::string from = without_prefix(request.from);
  if (!old || old->type != Inode::Type::file) return;
  try {
    if (client->look_up(from).id != old->id()) return;
  } catch (const Error& error) {
    if (is_service_outage(error)) throw;
    return;
  }
  throw Error(Code::invalid_argument,
              fmt::format("{} and {} are the same file", request.from, request.to));
}

int mv(const Arguments& arguments) {
  const auto client = std::make_shared<Client>(chosen_config_path(arguments));
  const std::vector<CopyRequest> requests = requests_of(client, arguments);
  std::vector<CopyRequest> across;
  std::set<std::string> taken;
  const int status = for_each_path(
      std::span(arguments.operands).first(requests.size()), [&](const std::string& source) {
        const CopyRequest& request = requests[&source - arguments.operands.data()];
        if (lacks_own_name(without_prefix(source)))
          throw Error(Code::invalid_argument, source + ": refusing to move the root, . or ..");
        if (!taken.insert(request.to).second)
          throw Error(Code::exists,
                      fmt::format("{} would replace {}, which was just moved", source, request.to));

        if (!has_prefix(source) || !has_prefix(request.to)) return across.push_back(request);
        check_rename(client, request);
        client->rename(without_prefix(source), without_prefix(request.to));
      });
  const CopyOptions options{.recursive = true,
                            .preserve = true,
                            .force = true,
                            .verify = arguments.has("verify"),
                            .sync = true,
                            .move = true};
  defer_signals();
  return run_copies(client, across, options) ? status : EXIT_FAILURE;
}

int cat(const Arguments& arguments) {
  const auto client = std::make_shared<Client>(chosen_config_path(arguments));
  const auto output = open_standard_output();
  return for_each_path(arguments.operands, [&](const std::string& operand) {
    // The size is read only once, since the output may append to this very file through a mount.
    const auto source = clf_vfs(client)->open(without_prefix(operand));
    copy_data(source->data(), output->data(),
              {.size = source->state().inode.size,
               .in_order = true,
               .servers = client->config().servers});
  });
}

}  // namespace

Command cp_command() {
  return {
      .name = "cp",
      .synopsis = "[--data DIR] [-r] [-p] [-a] [-L] [-T] [-f] [--verify] [--sync] SOURCE... TARGET",
      .summary = "Copy files and trees into, out of or within clf",
      .details =
          "A clf path is written clf:/a/b; any other is local. If TARGET is a directory, the\n"
          "sources go into it. Holes stay holes. A copy takes its final name only when it is\n"
          "whole.",
      .options = {service_option,
                  {"recursive,r", nullptr, "copy directories, and links as links"},
                  {"preserve,p", nullptr, "keep modes and times"},
                  {"archive,a", nullptr, "both -r and -p"},
                  {"dereference,L", nullptr, "copy what links lead to"},
                  exact_target_option,
                  {"force,f", nullptr, "also replace files that are protected from writing"},
                  verify_option,
                  {"sync", nullptr, "return only when the copies would survive power loss"}},
      .operands = Operands::required,
      .run = cp};
}

Command mv_command() {
  return {.name = "mv",
          .synopsis = "[--data DIR] [-T] [--verify] SOURCE... TARGET",
          .summary = "Rename files in clf, or move them in or out",
          .details =
              "A clf path is written clf:/a/b; any other is local. If TARGET is a directory, the\n"
              "sources go into it. A source that goes in or out is removed only when all of it is\n"
              "copied and synced.",
          .options = {service_option, exact_target_option, verify_option},
          .operands = Operands::required,
          .run = mv};
}

Command cat_command() {
  return {.name = "cat",
          .synopsis = "[--data DIR] clf:/PATH...",
          .summary = "Write files in clf to the standard output",
          .details = "The bytes are written as they are.",
          .options = {service_option},
          .operands = Operands::required,
          .run = cat};
}

}  // namespace clf
