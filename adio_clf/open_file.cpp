// The part of OpenFile that moves no data.
#include "adio_clf/open_file.hpp"

#include <fmt/core.h>

#include <array>
#include <bit>
#include <cstdio>
#include <filesystem>
#include <random>

#include "adio_clf/generic_methods.hpp"
#include "adio_clf/layout_follower.hpp"
#include "adio_clf/local_namesake.hpp"
#include "adio_clf/selection.hpp"
#include "adio_clf/summary.hpp"
#include "storage_service/client/write_behind.hpp"
#include "storage_service/layout/partition.hpp"

namespace clf {
namespace {

// A missing configuration must not pass for a missing file, which programs take for a fresh start.
std::shared_ptr<Client> client_for(const Selection& selection) {
  try {
    const std::string& config_path = selection.config_path;
    return config_path.empty() ? Client::from_environment() : Client::shared(config_path);
  } catch (const Error& error) {
    if (error.code() == Code::access_denied) throw;
    throw Error(Code::unreachable, error.what());
  }
}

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

int64_t fingerprint(const std::string& name) {
  const auto path = (std::filesystem::path("/") / path_of(name)).lexically_normal();
  return static_cast<int64_t>(std::hash<std::string>()(path.relative_path().string()));
}

}  // namespace

OpenFile::OpenFile(MPI_File handle, MPI_Comm comm, const Selection& selection, int mode)
    : handle_(std::make_shared<MPI_File>(handle)), group_(comm), mode_(mode) {
  const std::string& name = selection.name;
  Attempts checks;
  std::vector<std::string> passed_over;
  checks.run([&] {
    check_mode(mode);
    client_ = client_for(selection);
    passed_over = take_first_hints(selection);
  });
  const Timed timed(tally(), Stage::opening);
  agree_on_hints(checks, plan_.hints, passed_over,
                 {{"the mode", mode}, {"the file name", fingerprint(name)}});

  Ticket held;
  const Bytes found = group_.ask_root([&] { return look_up(name, held); });
  try {
    Attempts connection;
    connection.run([&] { connect(found, std::move(held)); });
    group_.agree(connection);
    if (mode & MPI_MODE_APPEND)
      position_ = group_.number_from_root([&] { return plan_.file->size(); });
    set_shared(position_);
    AccessPlan first = plan_;
    prepare_methods(first);
    switch_to(std::move(first));
  } catch (const Error&) {
    // The first cause is the one to report, even if the file cannot be removed.
    Attempts().run([&] {
      group_.on_root([&] {
        if (plan_.file && plan_.file->ticket().created)
          client_->remove_file(plan_.file->ticket().path, plan_.file->ticket().attributes.id);
      });
    });
    throw;
  }
}

OpenFile::~OpenFile() = default;

std::vector<std::string> OpenFile::take_first_hints(const Selection& selection) {
  GivenHints given = given_by_program(selection.hints);
  for (const GivenHint& hint : selection.defaults) {
    const auto own = selection.hints.find(hint.key);
    if (own == selection.hints.end()) {
      given.push_back(hint);
    } else if (!same_hint_value(own->second, hint.value)) {
      hint_log_.note({hint}, HintLog::Occasion::overridden);
    }
  }
  std::vector<std::string> passed_over = plan_.hints.apply(given, client_->config());
  hint_log_.note(given, HintLog::Occasion::open);
  if (plan_.hints.summarised()) tally_ = std::make_shared<Tally>();
  return passed_over;
}

Partition OpenFile::requested_partition() const {
  if (plan_.hints.layout.empty() || names_layout(plan_.hints.layout, view_layout)) return {};
  try {
    return parse_layout(plan_.hints.layout, {client_->config().servers, plan_.hints.striping.unit});
  } catch (const Error& error) {
    throw MpiError(MPI_ERR_INFO_VALUE, plan_.hints.given_layout.text(error.what()));
  }
}

// The manager counts the file as open for as long as rank 0 keeps `held`.
Bytes OpenFile::look_up(const std::string& name, Ticket& held) {
  const bool create = mode_ & MPI_MODE_CREATE;
  ByteWriter writer;
  std::random_device random;
  writer.put_unsigned(std::uniform_int_distribution<uint64_t>()(random));
  const OpenOptions options{.create = create,
                            .exclusive = create && (mode_ & MPI_MODE_EXCL),
                            .make_parents = create && !has_clf_prefix(name),
                            .striping = plan_.hints.striping,
                            .partition = requested_partition(),
                            .read_only = (mode_ & MPI_MODE_RDONLY) != 0};
  try {
    held = client_->open(path_of(name), options);
  } catch (const Error& error) {
    throw with_local_namesake(error, name);
  }
  if (held.created) warn_of_local_namesake(name);
  writer.put_bytes(encode_ticket(held));
  return writer.take();
}

// Always readable, for the generic methods read before they write.
FileOptions OpenFile::file_options() const {
  return {.writable = !(mode_ & MPI_MODE_RDONLY), .transport = requested_transport_};
}

std::shared_ptr<File> OpenFile::make_file(Ticket ticket) const {
  return std::make_shared<File>(client_, std::move(ticket), file_options());
}

void OpenFile::connect(ByteSpan root_result, Ticket held) {
  ByteReader reader(root_result);
  group_id_ = reader.get_unsigned();
  requested_transport_ = plan_.hints.transport;
  plan_.file = make_file(group_.rank() == 0 ? std::move(held) : decode_ticket(reader.get_bytes()));
  created_ = plan_.file->ticket().created;
  if (created_ && names_layout(plan_.hints.layout, view_layout))
    follower_ = std::make_unique<LayoutFollower>(client_, plan_.hints.striping);
  plan_.hints.describe_layout(plan_.file->ticket().attributes);
  plan_.hints.transport = plan_.file->connect(group_.rank());
  plan_.view = std::make_shared<FileView>(*plan_.file, ViewArguments());
}

HintList OpenFile::hints_in_effect() const {
  HintList hints = plan_.hints.in_effect();
  if (plan_.generic) hints["cb_nodes"] = std::to_string(plan_.generic->aggregators());
  if (plan_.cache) hints["clf_collective"] = "two_phase";
  hints["clf_write_behind"] = plan_.write_behind ? "enable" : "disable";
  return hints;
}

void OpenFile::agree_on_size(int64_t size) {
  operations_.drain();
  Attempts checks;
  checks.run([&] {
    if (mode_ & MPI_MODE_RDONLY) throw Error(Code::bad_mode, "the file is open for reading only");
    if (size < 0) throw Error(Code::invalid_argument, fmt::format("the size {} is negative", size));
    if (follower_) follower_->require_current(*plan_.file);
    flush();
  });
  const Same same{"the size", size};
  group_.agree(checks, {&same, 1});
  if (follower_) follower_->note_resize();
}

int64_t OpenFile::size() {
  const Timed timed(tally(), Stage::sizes);
  if (follower_) follower_->require_current(*plan_.file);
  flush();
  return plan_.file->size();
}

void OpenFile::resize(int64_t size) {
  const Timed timed(tally(), Stage::sizes);
  agree_on_size(size);
  group_.on_root([&] { plan_.file->resize(size); });
}

void OpenFile::preallocate(int64_t size) {
  const Timed timed(tally(), Stage::sizes);
  agree_on_size(size);
  group_.on_root([&] { plan_.file->preallocate(size); });
  if (follower_) follower_->note_preallocation(size);
}

void OpenFile::flush() {
  if (!plan_.write_behind) return;
  const Timed timed(Stage::servers);
  plan_.write_behind->flush();
}

// What was held back is sent even if a posted operation has failed.
Attempts OpenFile::finish_writes() {
  Attempts posted;
  posted.run([&] { operations_.settle(); });
  Attempts flushed;
  flushed.run([&] { flush(); });
  return posted.failure() ? posted : flushed;
}

// Once all ranks are here their writes have returned, and one sync covers them.
void OpenFile::sync() {
  const Timed timed(tally(), Stage::sync);
  const Attempts posted = finish_writes();
  group_.agree(posted);
  group_.on_root([&] { plan_.file->sync(); });
}

// A summary that cannot be made must not keep the file from being closed.
void OpenFile::print_summary() {
  const auto age = tally_->age();
  const std::vector<Bytes> parts = group_.gather_on_root(Summary::encode_part(
      *tally_, plan_.hints.transport.value_or(Transport::automatic), hint_log_));
  if (parts.empty()) return;
  Attempts().run([&] {
    const HintOutcome outcome{plan_.hints, client_->config(), created_};
    std::fputs(Summary(parts).text(plan_.file->ticket(), outcome, age).c_str(), stderr);
  });
}

// The name may be a link to the file, or may have come to stand for another file, which stays.
void OpenFile::remove_own_name() {
  const Ticket& ticket = plan_.file->ticket();
  try {
    const uint64_t named = client_->look_up(ticket.path, Follow::no).id;
    const uint64_t own = ticket.attributes.id;
    if (named == own || client_->look_up(ticket.path).id == own)
      client_->remove_file(ticket.path, named);
  } catch (const Error& error) {
    if (error.code() != Code::not_found) throw;
  }
}

// Programs rely on close being a barrier, as it is in ROMIO.
void OpenFile::close() {
  std::optional<Timed> timed(std::in_place, tally(), Stage::opening);
  if (split_) split_->abandoned = true;
  const Attempts posted = finish_writes();
  std::array<int32_t, 2> ranks{shared_used_, posted.failure().has_value()};
  group_.sum(ranks);
  // A server that cannot be told has lost the pointer, or drops it with the file.
  if (ranks[0] != 0 && group_.rank() == 0) Attempts().run([&] { plan_.file->drop(shared_); });
  // No rank returns before the mounts that have the file open show what was written.
  if (!(mode_ & MPI_MODE_RDONLY)) group_.on_root([&] { plan_.file->release_hold(); });
  timed.reset();
  if (plan_.hints.summarised()) print_summary();
  if (mode_ & MPI_MODE_DELETE_ON_CLOSE) group_.on_root([&] { remove_own_name(); });
  if (ranks[1] != 0) group_.agree(posted);
}

void delete_file(const Selection& selection) {
  try {
    client_for(selection)->remove_file(path_of(selection.name));
  } catch (const Error& error) {
    throw with_local_namesake(error, selection.name);
  }
}

}  // namespace clf
