#include "mpi_io/file/real_files.hpp"

#include <dlfcn.h>
#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <filesystem>

#include "base/text.hpp"
#include "base/warning.hpp"
#include "mpi_io/file/backing_choice.hpp"
#include "mpi_io/file/opening.hpp"
#include "mpi_io/runtime/front.hpp"
#include "mpi_io/runtime/program_end.hpp"
#include "mpi_io/summary/summary.hpp"
#include "storage_service/client/job_use.hpp"
#include "storage_service/client/pending_paths.hpp"
#include "storage_service/client/real_attachment.hpp"
#include "storage_service/client/real_open.hpp"
#include "storage_service/site/real_paths.hpp"

namespace clf {
namespace {

// The hints by which an MPI's own I/O lays out a new file start with these.
constexpr auto creation_hints = std::to_array<std::string_view>(
    {"striping_", "stripe_", "start_iodevice", "romio_lustre_", "panfs_", "file_perm"});

// Whether this process's path calls show buffered files as they will be.
bool watches_paths() {
  static auto* const ask = reinterpret_cast<bool (*)()>(::dlsym(RTLD_DEFAULT, "clf_watches_paths"));
  return ask != nullptr && ask();
}

HintList all_hints(const Selection& selection) {
  HintList hints = selection.hints;
  for (const GivenHint& hint : selection.defaults) hints.emplace(hint.key, hint.value);
  return hints;
}

// A failure of the MPI's open would reach the program's error handler, so none is risked.
bool create_with_hints(const std::string& path, const HintList& hints, int mode) {
  if (path.find(':') != std::string::npos || ::access(directory_of(path).c_str(), W_OK) != 0)
    return false;
  MPI_Info info = MPI_INFO_NULL;
  replace_info(info, hints);
  const bool created = front::create_by_own_io(
      path, MPI_MODE_CREATE | MPI_MODE_WRONLY | (mode & MPI_MODE_EXCL), info);
  PMPI_Info_free(&info);
  return created;
}

RealOpenOptions options_for(const Selection& selection, int mode, bool all_watch) {
  const bool create = (mode & MPI_MODE_CREATE) != 0;
  RealOpenOptions options{.create = create,
                          .exclusive = create && (mode & MPI_MODE_EXCL) != 0,
                          .writable = (mode & MPI_MODE_RDONLY) == 0,
                          .buffer = selection.backing == Backing::buffered && all_watch &&
                                    (mode & MPI_MODE_DELETE_ON_CLOSE) == 0};
  HintList hints = all_hints(selection);
  std::erase_if(hints, [](const auto& hint) {
    return std::ranges::none_of(
        creation_hints, [&](std::string_view start) { return hint.first.starts_with(start); });
  });
  // The MPI would read "2M" as 2.
  if (const auto unit = hints.find("striping_unit"); unit != hints.end())
    ignore_errors([&] { unit->second = std::to_string(parse_size(unit->second, 0, INT64_MAX)); });
  if (!hints.empty()) {
    options.create_with = [hints, mode](const std::string& path) {
      return create_with_hints(path, hints, mode);
    };
  }
  return options;
}

// `client` is null if there is no service to tell.
void report_passing_on(Client* client, const Selection& selection, const std::string& cause) {
  const std::string text = fmt::format("{}: {}", selection.name, cause);
  const bool noted = client != nullptr && note_use(*client, {.passed_opens = 1, .cause = text});
  if (same_hint_value(all_hints(selection)["clf_summary"], "enable")) {
    print_passed_on(selection.name, cause);
  } else if (!noted) {
    warn_once("a file is left to the MPI's own I/O: " + escaped(cause));
  }
}

// What one rank brings to the open of a real file.
struct Readiness {
  std::shared_ptr<Client> client;
  std::string name;
  std::string obstacle;
  bool valid = false;  // Whether the call is one that the MPI accepts.
};

Readiness prepare(const Selection& selection, int mode) {
  Readiness own;
  try {
    check_mode(mode);
    own.name = std::filesystem::absolute(selection.name);
    own.valid = true;
    own.client = Client::from_environment();
  } catch (const std::exception& error) {
    own.obstacle = error.what();
  }
  return own;
}

}  // namespace

RealClaim::~RealClaim() {
  if (!undo_with) return;
  ignore_errors([&] { detach_unused(*undo_with, ticket); });
  // Through the C library, so that the deletion of a buffered file is queued.
  if (ticket.created) ::unlink(ticket.path.c_str());
}

std::optional<Selection> select_for_open(const Group& group, const char* filename, MPI_Info info,
                                         int mode) {
  auto selection = select_clf(group, filename, info, (mode & MPI_MODE_EXCL) == 0);
  if (!selection || selection->backing == Backing::none) return selection;

  const Readiness own = prepare(*selection, mode);
  const auto name = static_cast<int64_t>(std::hash<std::string>()(own.name) / 2);
  const bool watches = selection->backing == Backing::buffered && watches_paths();
  // The least of a number's negation is the negation of its greatest.
  std::array<int64_t, 7> least{mode,      -int64_t{mode},        name,   -name,
                               own.valid, own.client != nullptr, watches};
  group.reduce(std::span<int64_t>(least), MPI_MIN);
  const auto [low_mode, high_mode, low_name, high_name, all_valid, all_reach, all_watch] = least;
  if (all_valid == 0 || low_mode != -high_mode) return std::nullopt;
  std::string cause = own.obstacle;
  if (cause.empty() && all_reach == 0) cause = "a rank cannot read the service's configuration";
  if (low_name != -high_name) cause = "the ranks give it different paths";
  const RealOpenOptions options = options_for(*selection, mode, all_watch != 0);

  const auto claim = std::make_shared<RealClaim>();
  claim->name = own.name;
  const int64_t claimed = number_from_root(group, [&] {
    RealOpening opening{.cause = cause};
    if (cause.empty()) opening = open_real_file(*own.client, selection->name, options);
    if (!opening.cause.empty()) report_passing_on(own.client.get(), *selection, opening.cause);
    if (!opening.ticket) return false;
    claim->ticket = std::move(*opening.ticket);
    claim->undo_with = own.client;
    // `clf exec --buffer` sees to the drain. Without it, the job may end with this process.
    if (claim->ticket.backing() == Backing::buffered && options.writable &&
        default_backing() != Backing::buffered) {
      await_drains_at_finalize(own.client, directory_of(claim->ticket.path));
    }
    return true;
  });
  if (claimed == 0) return std::nullopt;
  selection->claim = claim;
  return selection;
}

bool delete_if_stored(const char* filename, MPI_Info info) {
  const auto selection = select_clf(group_of(MPI_COMM_SELF), filename, info, false);
  if (!selection) return false;
  if (selection->backing == Backing::none) {
    delete_file(*selection);
    return true;
  }
  if (watches_paths()) return false;
  // This process's unlink is not queued, and must not overtake the drain of a newer file.
  std::shared_ptr<Client> client;
  ignore_errors([&] {
    const auto found = Client::from_environment();
    if (!resolve_pending(*found, "/", false).queue_empty) client = found;
  });
  if (client) await_drains(*client, DrainScope::all, {});
  return false;
}

void show_on_own_host(const Ticket& ticket) {
  if (ticket.real && !is_coherent(ticket.real->identity.file_system)) revalidate(ticket.path);
}

void delete_real_file(const std::string& name) {
  if (::unlink(name.c_str()) != 0 && errno != ENOENT)
    throw system_error("cannot delete " + name, errno);
}

}  // namespace clf
