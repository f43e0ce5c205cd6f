#include "preload/path_module/stored_names.hpp"

#include <fcntl.h>
#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstdio>
#include <filesystem>

#include "base/file_time.hpp"
#include "base/shown_text.hpp"
#include "base/warning.hpp"
#include "preload/path_module/local_names.hpp"
#include "storage_service/client/file.hpp"
#include "storage_service/config/name_origins.hpp"
#include "storage_service/site/real_paths.hpp"

namespace clf::paths {
namespace {

namespace fs = std::filesystem;

constexpr std::string_view remedy = "`clf exec` without --all keeps every file at its own path";

// The names that a local path may have in clf.
struct Spellings {
  std::string local;  // Absolute.
  // The one that MPI-IO would use comes first.
  std::vector<std::string> in_clf;
  bool relative = false;  // The program gave it so.
};

std::string without_last_slash(std::string path) {
  if (path.size() > 1 && path.ends_with('/')) path.pop_back();
  return path;
}

Spellings spellings_of(const Name& name) {
  const auto absolute = absolute_path_of(name);
  if (!absolute) return {};
  Spellings spellings{without_last_slash(*absolute), {}, name.path[0] != '/'};
  const std::string here = absolute_path_of({AT_FDCWD, "."}).value_or("/");
  const bool as_given = spellings.relative && name.directory == AT_FDCWD;
  if (as_given) {
    spellings.in_clf.push_back(without_last_slash((fs::path("/") / name.path).lexically_normal()));
  } else if (spellings.local.starts_with(here)) {
    spellings.in_clf.push_back(spellings.local.substr(here.size() - 1));
  }
  if (std::ranges::count(spellings.in_clf, spellings.local) == 0) {
    spellings.in_clf.insert(spellings.relative ? spellings.in_clf.end() : spellings.in_clf.begin(),
                            spellings.local);
  }
  std::erase(spellings.in_clf, "/");
  return spellings;
}

struct Match {
  std::string path;
  Attributes attributes;  // Of what a link there leads to. They have no size yet.
};

std::optional<Attributes> look_up(Client& client, const std::string& path) {
  try {
    return client.look_up(path);
  } catch (const Error& error) {
    constexpr std::array missing{Code::not_found, Code::not_a_directory, Code::link_loop,
                                 Code::bad_name};
    if (std::ranges::count(missing, error.code()) == 0) throw;
    return std::nullopt;
  }
}

// What clf has for a local name. The file that another directory has under it is left out.
std::vector<Match> find_all(Session& session, const Spellings& spellings, bool directories) {
  std::vector<Match> matches;
  Client& client = *session.client();
  for (const std::string& path : spellings.in_clf) {
    const auto attributes = look_up(client, path);
    if (!attributes || attributes->directory != directories) continue;
    const auto origin = name_origin(client.config_path(), attributes->id, path);
    if (!origin || *origin == spellings.local) {
      matches.push_back({path, *attributes});
    } else if (spellings.relative && path == spellings.in_clf.front()) {
      warn_once(two_origins_text(path, *origin, spellings.local));
    }
  }
  return matches;
}

std::vector<Match> find_files(Session& session, const Name& name) {
  if (std::string_view(name.path).ends_with('/')) return {};
  return find_all(session, spellings_of(name), false);
}

// False if someone else has removed the file first.
bool remove_all(Client& client, const std::vector<Match>& matches) {
  bool removed = false;
  for (const Match& match : matches) {
    try {
      client.remove_file(match.path);
      removed = true;
    } catch (const Error& error) {
      if (error.code() != Code::not_found) throw;
    }
  }
  return removed;
}

Verdict rename_locally(const Request& request) {
  return verdict_on(::renameat2(request.name.directory, request.name.path, request.to.directory,
                                request.to.path, request.flags));
}

void move(Client& client, const Match& from, const Spellings& to) {
  const std::string& path = to.in_clf.front();
  client.make_directory(directory_of(path), 0755, true);
  client.rename(from.path, path);
  if (from.attributes.is_file())
    record_name_origin(client.config_path(), from.attributes.id, path, to.local);
}

// MPI-IO has made the directory again in clf, for the files in it.
Verdict rename_directory(Session& session, const Request& request, const Spellings& from,
                         const Spellings& to) {
  const std::vector<Match> directories = find_all(session, from, true);
  if (directories.empty() || request.flags == RENAME_EXCHANGE) return go_on;
  Client& client = *session.client();
  for (const Match& replaced : find_all(session, to, true)) {
    if (!client.list(replaced.path).empty()) return ENOTEMPTY;
  }
  if (const Verdict verdict = rename_locally(request); verdict != answered) return verdict;
  for (const Match& directory : directories) {
    const bool by_absolute_name = directory.path == from.local;
    move(client, directory, by_absolute_name ? Spellings{to.local, {to.local}} : to);
  }
  return answered;
}

}  // namespace

Verdict locate_stored(Session& session, const Request& request) {
  const std::vector<Match> files = find_files(session, request.name);
  if (files.empty()) return go_on;
  const Attributes attributes = session.client()->stat(files.front().path);
  // Like a file in clf, it is the user's own, and is no program.
  StandIn& stand_in = *request.stand_in;
  copy_path(request.config_path, stand_in.path);
  stand_in.size = attributes.size;
  stand_in.modified_ns = attributes.modified_ns;
  stand_in.id = attributes.id;
  stand_in.mode = S_IFREG | attributes.mode;
  return answered;
}

Verdict warn_of_open(Session& session, const Request& request) {
  const Name& name = request.name;
  const std::vector<Match> files = find_files(session, name);
  if (files.empty()) return go_on;
  struct stat local {};
  if (!request.intent.writes && ::fstatat(name.directory, name.path, &local, 0) == 0) {
    // An input that was staged in may be read from either place.
    const Attributes stored = session.client()->stat(files.front().path);
    if (stored.size == local.st_size &&
        is_same_time(to_nanoseconds(local.st_mtim), stored.modified_ns)) {
      return go_on;
    }
  }
  warn_once(fmt::format("{} opens {} without MPI-IO, and so misses the file in clf; {}",
                        program_invocation_short_name, shown_name(name.path), remedy));
  return go_on;
}

Verdict truncate_stored(Session& session, const Request& request) {
  const std::vector<Match> files = find_files(session, request.name);
  if (files.empty()) return go_on;
  const auto& client = session.client();
  File(client, client->open(files.front().path, {}), {.transport = Transport::tcp})
      .resize(request.intent.new_size);
  return answered;
}

Verdict remove_stored(Session& session, const Request& request) {
  const Name& name = request.name;
  if (request.flags != 0) {
    for (const Match& directory : find_all(session, spellings_of(name), true)) {
      if (session.client()->list(directory.path).empty()) continue;
      warn_once(fmt::format("{} removes the directory {}, but its files in clf stay; {}",
                            program_invocation_short_name, shown_name(name.path), remedy));
    }
    return go_on;
  }
  const std::vector<Match> files = find_files(session, name);
  if (files.empty()) return go_on;
  const Verdict local = verdict_on(::unlinkat(name.directory, name.path, 0));
  if (local != answered && local != ENOENT) return local;
  return remove_all(*session.client(), files) ? answered : local;
}

Verdict rename_stored(Session& session, const Request& request) {
  const Spellings from = spellings_of(request.name);
  const Spellings to = spellings_of(request.to);
  if (from.in_clf.empty() || to.in_clf.empty()) return go_on;
  const auto local = examine(from.local);
  if (local && S_ISDIR(local->stx_mode)) return rename_directory(session, request, from, to);

  std::vector<Match> sources = find_files(session, request.name);
  std::vector<Match> replaced = find_files(session, request.to);
  if (sources.empty() && (replaced.empty() || !local)) return go_on;
  if ((request.flags & ~RENAME_NOREPLACE) != 0) return EINVAL;
  const auto local_target = examine(to.local);
  if (request.flags == RENAME_NOREPLACE && (local_target || !replaced.empty())) return EEXIST;
  if (local_target && S_ISDIR(local_target->stx_mode)) return EISDIR;
  if (from.local == to.local) return answered;
  if (const Verdict verdict = local ? rename_locally(request) : answered; verdict != answered)
    return verdict;

  Client& client = *session.client();
  if (!sources.empty()) {
    // Staging gives an input its second name by a link.
    std::ranges::stable_partition(sources, [&](const Match& source) {
      return client.look_up(source.path, Follow::no).is_file();
    });
    move(client, sources.front(), to);
    remove_all(client, {sources.begin() + 1, sources.end()});
    std::erase_if(replaced, [&](const Match& match) { return match.path == to.in_clf.front(); });
  }
  remove_all(client, replaced);
  return answered;
}

}  // namespace clf::paths
