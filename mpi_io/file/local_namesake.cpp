#include "mpi_io/file/local_namesake.hpp"

#include <fmt/core.h>
#include <sys/stat.h>

#include <filesystem>

#include "base/system_paths.hpp"
#include "base/warning.hpp"
#include "mpi_io/file/selection.hpp"
#include "mpi_io/hints/given_hint.hpp"
#include "storage_service/config/name_origins.hpp"

namespace clf {
namespace {

constexpr std::string_view remedy =
    "to use that one, run `clf exec` without --all, copy it in with --stage-in or clf cp, or write "
    "ufs: before its name";

// Negative if there is no such file.
int64_t local_size(const std::string& name) {
  struct stat local {};
  if (has_clf_prefix(name) || ::stat(name.c_str(), &local) != 0) return -1;
  return S_ISREG(local.st_mode) ? local.st_size : -1;
}

// Describes a link on the way to `name` that leads out of clf. `clf run` blocks a name with such a
// link, whose target gives the reason. Empty if there is none.
std::string blocking_link(const std::string& name) {
  try {
    const auto client = Client::from_environment();
    std::filesystem::path path;
    for (const auto& part : std::filesystem::path("/" + name).lexically_normal()) {
      path /= part;
      const std::string target = client->look_up(path, Follow::no).link_target;
      if (target.starts_with('/'))
        return fmt::format("clf:{} is a link to \"{}\"", escaped(path.string()), escaped(target));
    }
  } catch (const Error&) {
    // The name is simply missing.
  }
  return "";
}

void warn_of_system_path(const std::string& name, const std::string& absolute) {
  const std::string_view directory = system_directory_of(absolute);
  if (directory.empty()) return;
  warn_once(fmt::format(
      "{} is in clf, where stat, rename and the like do not look for names that start with {}; "
      "`clf exec` without --all keeps every file at its own path",
      escaped(name), directory));
}

}  // namespace

void warn_of_local_namesake(const std::string& name) {
  if (local_size(name) <= 0) return;
  warn_once(
      fmt::format("{} starts empty in clf, though it exists locally; {}", escaped(name), remedy));
}

void note_name_origin(const Client& client, const Ticket& ticket, const std::string& name) {
  if (has_clf_prefix(name)) return;
  std::error_code failed;
  const std::filesystem::path absolute = std::filesystem::absolute(name, failed);
  if (failed) return;
  warn_of_system_path(name, absolute);
  const std::string local = absolute.lexically_normal();
  const uint64_t file = ticket.attributes.id;
  if (ticket.created) return record_name_origin(client.config_path(), file, ticket.path, local);
  const auto origin = name_origin(client.config_path(), file, ticket.path);
  if (origin && *origin != local) warn_once(two_origins_text(ticket.path, *origin, local));
}

Error with_local_namesake(const Error& error, const std::string& name) {
  if (error.code() != Code::not_found || local_size(name) < 0) return error;
  const std::string link = blocking_link(name);
  const std::string text =
      link.empty()
          ? fmt::format("{} is not in clf, though it exists locally; {}", escaped(name), remedy)
          : fmt::format("{} cannot be reached: {}", escaped(name), link);
  warn_once(text);
  return {Code::not_found, text};
}

}  // namespace clf
