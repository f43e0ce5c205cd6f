#include "mpi_io/file/opening.hpp"

#include <bit>
#include <filesystem>

#include "base/ids.hpp"
#include "mpi_io/file/local_namesake.hpp"
#include "mpi_io/file/real_files.hpp"
#include "storage_service/client/job_use.hpp"
#include "storage_service/layout/partition.hpp"

namespace clf {
namespace {

// A missing configuration must not pass for a missing file, which programs take for a fresh start.
std::shared_ptr<Client> client_for(const Selection& selection) {
  try {
    return selection.config_path ? Client::shared(*selection.config_path)
                                 : Client::from_environment();
  } catch (const Error& error) {
    if (error.code() == Code::access_denied) throw;
    throw Error(Code::unreachable, error.what());
  }
}

int64_t fingerprint(const std::string& name) {
  const auto path = (std::filesystem::path("/") / path_of(name)).lexically_normal();
  return static_cast<int64_t>(std::hash<std::string>()(path.relative_path().string()));
}

// The program's hints, and those of the hints file that the program does not override.
GivenHints hints_at_open(const Selection& selection, HintLog& log) {
  GivenHints given = given_by_program(selection.hints);
  for (const GivenHint& hint : selection.defaults) {
    const auto own = selection.hints.find(hint.key);
    if (own == selection.hints.end()) {
      given.push_back(hint);
    } else if (!same_hint_value(own->second, hint.value)) {
      log.note({hint}, HintLog::Occasion::overridden);
    }
  }
  log.note(given, HintLog::Occasion::open);
  return given;
}

Partition requested_partition(const Hints& hints, const Config& config) {
  if (hints.layout.empty() || names_layout(hints.layout, view_layout)) return {};
  try {
    return parse_layout(hints.layout, {config.servers, hints.striping.unit});
  } catch (const Error& error) {
    throw MpiError(MPI_ERR_INFO_VALUE, hints.given_layout.text(error.what()));
  }
}

Ticket ask_manager(const FileSession& session, const Hints& hints, const std::string& name) {
  const bool create = session.mode & MPI_MODE_CREATE;
  const OpenOptions options{.create = create,
                            .exclusive = create && (session.mode & MPI_MODE_EXCL),
                            .make_parents = create && !has_clf_prefix(name),
                            .striping = hints.striping,
                            .partition = requested_partition(hints, session.client->config()),
                            .read_only = session.read_only()};
  try {
    Ticket ticket = session.client->open(path_of(name), options);
    if (ticket.created) warn_of_local_namesake(name);
    note_name_origin(*session.client, ticket, name);
    return ticket;
  } catch (const Error& error) {
    throw with_local_namesake(error, name);
  }
}

void connect(OpenedFile& opened, const Ticket& ticket) {
  FileSession& session = *opened.session;
  AccessSettings& settings = opened.settings;
  // Always readable, for the generic methods read before they write.
  session.options = {.writable = !session.read_only(),
                     .transport = settings.hints.transport,
                     .moved = std::make_shared<MovedBytes>()};
  session.created = ticket.created;
  if (ticket.created && !ticket.real && names_layout(settings.hints.layout, view_layout))
    opened.follow_views_with = settings.hints.striping;
  settings.file = session.make_file(ticket);
  settings.hints.describe_layout(ticket);
  settings.hints.transport = settings.file->connect(session.group.rank());
  settings.view = std::make_shared<FileView>(*settings.file, ViewArguments());
  show_on_own_host(ticket);
}

JobUse one_open_of(const Ticket& ticket) {
  const Backing backing = ticket.backing();
  return {.direct_opens = backing == Backing::direct,
          .buffered_opens = backing == Backing::buffered,
          .stored_opens = backing == Backing::none};
}

}  // namespace

void check_mode(int mode) {
  const auto refuse_if = [](bool refuse, const char* cause) {
    if (refuse) throw MpiError(MPI_ERR_AMODE, cause);
  };
  const unsigned access = mode & (MPI_MODE_RDONLY | MPI_MODE_RDWR | MPI_MODE_WRONLY);
  refuse_if(!std::has_single_bit(access),
            "the mode needs exactly one of MPI_MODE_RDONLY, MPI_MODE_RDWR and MPI_MODE_WRONLY");
  refuse_if(access == MPI_MODE_RDONLY && (mode & (MPI_MODE_CREATE | MPI_MODE_EXCL)),
            "MPI_MODE_RDONLY excludes MPI_MODE_CREATE and MPI_MODE_EXCL");
  refuse_if(access == MPI_MODE_RDWR && (mode & MPI_MODE_SEQUENTIAL),
            "MPI_MODE_RDWR excludes MPI_MODE_SEQUENTIAL");
}

void open_collectively(const Group& group, const Selection& selection, int mode,
                       const std::function<void(OpenedFile)>& finish) {
  OpenedFile opened{std::make_unique<FileSession>(group, mode)};
  FileSession& session = *opened.session;
  Hints& hints = opened.settings.hints;
  FirstError first_error;
  std::vector<std::string> warnings;
  first_error.run([&] {
    check_mode(mode);
    session.client = client_for(selection);
    if (selection.claim) hints.site_striping.emplace();
    warnings = hints.apply(hints_at_open(selection, opened.hint_log), session.client->config());
    if (hints.wants_summary()) session.statistics = std::make_shared<Statistics>();
  });
  // These two outlive the session if `finish` fails.
  const std::shared_ptr<Client> client = session.client;
  const std::shared_ptr<Statistics> statistics = session.statistics;
  const StageTimer timer(statistics.get(), Stage::opening);
  RealClaim* const claim = selection.claim.get();
  if (claim) session.real_name = claim->name;
  agree_on_hints(
      group, first_error, hints, warnings,
      {{"the mode", mode}, {"the file name", fingerprint(claim ? claim->name : selection.name)}});

  // The manager counts the file as open for as long as rank 0 keeps a copy of its own ticket.
  Ticket ticket;
  const Bytes answer = bytes_from_root(group, [&] {
    ByteWriter writer;
    writer.put_unsigned(random_id());
    ticket = claim ? claim->ticket : ask_manager(session, hints, selection.name);
    writer.put_bytes(encode_ticket(ticket));
    return writer.take();
  });
  try {
    first_error.run([&] {
      ByteReader reader(answer);
      session.id = reader.get_unsigned();
      if (group.rank() != 0) ticket = decode_ticket(reader.get_bytes());
      connect(opened, ticket);
    });
    agree(group, first_error);
    if (mode & MPI_MODE_APPEND)
      opened.position = number_from_root(group, [&] { return opened.settings.file->size(); });
    finish(std::move(opened));
  } catch (const Error&) {
    if (claim) throw;
    // The first cause is the one to report, even if the file cannot be removed.
    ignore_errors([&] {
      run_on_root(group, [&] {
        if (ticket.created) client->remove_file(ticket.path, ticket.attributes.id);
      });
    });
    throw;
  }
  if (claim) claim->undo_with.reset();
  if (group.rank() == 0) note_use(*client, one_open_of(ticket));
}

void delete_file(const Selection& selection) {
  try {
    client_for(selection)->remove_file(path_of(selection.name));
  } catch (const Error& error) {
    throw with_local_namesake(error, selection.name);
  }
}

// The name may be a link to the file, or may have come to stand for another file, which stays.
void delete_on_close(Client& client, const Ticket& ticket) {
  try {
    const uint64_t named = client.look_up(ticket.path, Follow::no).id;
    const uint64_t own = ticket.attributes.id;
    if (named == own || client.look_up(ticket.path).id == own)
      client.remove_file(ticket.path, named);
  } catch (const Error& error) {
    if (error.code() != Code::not_found) throw;
  }
}

}  // namespace clf
