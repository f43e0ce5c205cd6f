// The part of OpenFile that moves no data.
#include "adio_clf/open_file.hpp"

#include <fmt/core.h>

#include <array>
#include <bit>
#include <cstdio>
#include <filesystem>
#include <random>

#include "adio_clf/generic_methods.hpp"
#include "adio_clf/selection.hpp"
#include "adio_clf/summary.hpp"
#include "storage_service/client/global_cache.hpp"
#include "storage_service/client/intervals.hpp"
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
  checks.run([&] {
    check_mode(mode);
    client_ = client_for(selection);
    take_first_hints(selection);
  });
  const Timed timed(tally(), Stage::opening);
  std::vector<Same> arguments = hints_.shared();
  arguments.insert(arguments.begin(), {{"the mode", mode}, {"the file name", fingerprint(name)}});
  group_.agree(checks, arguments);

  Ticket held;
  const Bytes found = group_.ask_root([&] { return look_up(name, held); });
  try {
    Attempts connection;
    connection.run([&] { connect(found, std::move(held)); });
    group_.agree(connection);
    if (mode & MPI_MODE_APPEND) position_ = group_.number_from_root([&] { return file_->size(); });
    set_shared(position_);
    adopt(hints_);
    renew_write_behind();
  } catch (const Error&) {
    // The first cause is the one to report, even if the file cannot be removed.
    Attempts().run([&] {
      group_.on_root([&] {
        if (file_ && file_->ticket().created)
          client_->remove_file(file_->ticket().path, file_->ticket().attributes.id);
      });
    });
    throw;
  }
}

OpenFile::~OpenFile() = default;

void OpenFile::take_first_hints(const Selection& selection) {
  GivenHints given = given_by_program(selection.hints);
  for (const GivenHint& hint : selection.defaults) {
    const auto own = selection.hints.find(hint.key);
    if (own == selection.hints.end()) {
      given.push_back(hint);
    } else if (!same_hint_value(own->second, hint.value)) {
      hint_log_.note({hint}, HintLog::Occasion::overridden);
    }
  }
  hints_.apply(given, client_->config());
  hint_log_.note(given, HintLog::Occasion::open);
  if (hints_.summarised()) tally_ = std::make_shared<Tally>();
}

Partition OpenFile::requested_partition() const {
  if (hints_.layout.empty() || names_layout(hints_.layout, view_layout)) return {};
  try {
    return parse_layout(hints_.layout, {client_->config().servers, hints_.striping.unit});
  } catch (const Error& error) {
    throw MpiError(MPI_ERR_INFO_VALUE, hints_.given_layout.text(error.what()));
  }
}

// The manager counts the file as open for as long as rank 0 keeps `held`.
Bytes OpenFile::look_up(const std::string& name, Ticket& held) {
  const bool create = mode_ & MPI_MODE_CREATE;
  ByteWriter writer;
  std::random_device random;
  writer.put_unsigned(std::uniform_int_distribution<uint64_t>()(random));
  held = client_->open(path_of(name), {.create = create,
                                       .exclusive = create && (mode_ & MPI_MODE_EXCL),
                                       .make_parents = create && !has_clf_prefix(name),
                                       .striping = hints_.striping,
                                       .partition = requested_partition(),
                                       .read_only = (mode_ & MPI_MODE_RDONLY) != 0});
  writer.put_bytes(encode_ticket(held));
  return writer.take();
}

// Always readable, for the generic methods read before they write.
FileOptions OpenFile::file_options() const {
  return {.writable = !(mode_ & MPI_MODE_RDONLY), .transport = requested_transport_};
}

std::unique_ptr<File> OpenFile::make_file(Ticket ticket) const {
  return std::make_unique<File>(client_, std::move(ticket), file_options());
}

void OpenFile::connect(ByteSpan root_result, Ticket held) {
  ByteReader reader(root_result);
  group_id_ = reader.get_unsigned();
  requested_transport_ = hints_.transport;
  requested_striping_ = hints_.striping;
  file_ = make_file(group_.rank() == 0 ? std::move(held) : decode_ticket(reader.get_bytes()));
  created_ = file_->ticket().created;
  layout_follows_views_ = created_ && names_layout(hints_.layout, view_layout);
  note_layout();
  hints_.transport = file_->connect(group_.rank());
  view_ = std::make_unique<FileView>(*file_, ViewArguments());
}

void OpenFile::adopt(Hints next) {
  next.striping = hints_.striping;
  next.layout = hints_.layout;
  next.transport = hints_.transport;
  file_->set_sieving(next.sieving);
  if (const HintList generic = next.for_generic_methods(); generic.empty()) {
    generic_.reset();
  } else if (!generic_ || generic != hints_.for_generic_methods()) {
    generic_ = std::make_unique<GenericMethods>(*file_, make_file(file_->ticket()), group_.comm(),
                                                generic, next.given_aggregators);
  }
  hints_ = std::move(next);
  if (hints_.summarised() && !tally_) tally_ = std::make_shared<Tally>();
  choose_collective_method();
}

void OpenFile::set_hints(MPI_Info info) {
  const Timed timed(tally(), Stage::views);
  operations_.drain();
  GivenHints given;
  Hints next = hints_;
  Attempts checks;
  checks.run([&] {
    flush();
    given = given_by_program(read_info(info));
    next.apply(given, client_->config());
  });
  group_.agree(checks, next.shared());
  adopt(std::move(next));
  hint_log_.note(given, HintLog::Occasion::later);
  renew_write_behind();
}

void OpenFile::set_view(ViewArguments arguments, MPI_Info info) {
  const Timed timed(tally(), Stage::views);
  operations_.drain();
  const bool sequential = mode_ & MPI_MODE_SEQUENTIAL;
  const bool current = arguments.displacement == MPI_DISPLACEMENT_CURRENT;
  if (sequential) arguments.displacement = current_displacement();

  GivenHints given;
  Hints next = hints_;
  std::unique_ptr<FileView> view;
  Attempts checks;
  checks.run([&] {
    if (sequential && !current) {
      throw MpiError(MPI_ERR_ARG,
                     "MPI_MODE_SEQUENTIAL needs the displacement MPI_DISPLACEMENT_CURRENT");
    }
    given = given_by_program(read_info(info));
    next.apply(given, client_->config());
    view = std::make_unique<FileView>(*file_, arguments);
    flush();
  });
  std::vector<Same> same = next.shared();
  same.push_back({"the data representation", view && view->external32()});
  group_.agree(checks, same);
  const bool new_file = follow_views(*view);
  if (new_file) view = std::make_unique<FileView>(*file_, arguments);
  std::unique_ptr<Intervals> intervals = atomic_ ? find_intervals(*view) : nullptr;
  adopt(std::move(next));
  hint_log_.note(given, HintLog::Occasion::later);
  view_ = std::move(view);
  intervals_ = std::move(intervals);
  position_ = 0;
  set_shared(0);
  renew_write_behind();
  detect_match();
  if (new_file) restore_size();
}

// Null if nothing can conflict.
std::unique_ptr<Intervals> OpenFile::find_intervals(const FileView& view) const {
  if (mode_ & MPI_MODE_RDONLY) return nullptr;
  Attempts attempts;
  Bytes own;
  attempts.run([&] { own = Intervals::describe(view.view(), group_.size()); });
  const std::vector<Bytes> all = group_.gather(own);
  std::unique_ptr<Intervals> intervals;
  attempts.run([&] {
    std::vector<ByteSpan> others(all.begin(), all.end());
    others.erase(others.begin() + group_.rank());
    intervals = std::make_unique<Intervals>(view.view(), others);
  });
  group_.agree(attempts);
  return intervals;
}

void OpenFile::set_atomicity(bool atomic) {
  const Timed timed(tally(), Stage::views);
  operations_.drain();
  const Same same{"the atomicity flag", atomic};
  Attempts flushed;
  flushed.run([&] { flush(); });
  group_.agree(flushed, {&same, 1});
  if (atomic == atomic_) return;
  intervals_ = atomic ? find_intervals(*view_) : nullptr;
  atomic_ = atomic;
  renew_write_behind();
}

HintList OpenFile::hints_in_effect() const {
  HintList hints = hints_.in_effect();
  if (generic_) hints["cb_nodes"] = std::to_string(generic_->aggregators());
  if (cache_) hints["clf_collective"] = "two_phase";
  hints["clf_write_behind"] = write_behind_ ? "enable" : "disable";
  return hints;
}

void OpenFile::agree_on_size(int64_t size) {
  operations_.drain();
  Attempts checks;
  checks.run([&] {
    if (mode_ & MPI_MODE_RDONLY) throw Error(Code::bad_mode, "the file is open for reading only");
    if (size < 0) throw Error(Code::invalid_argument, fmt::format("the size {} is negative", size));
    flush();
  });
  const Same same{"the size", size};
  group_.agree(checks, {&same, 1});
}

int64_t OpenFile::size() {
  const Timed timed(tally(), Stage::sizes);
  flush();
  return file_->size();
}

void OpenFile::resize(int64_t size) {
  const Timed timed(tally(), Stage::sizes);
  agree_on_size(size);
  group_.on_root([&] { file_->resize(size); });
  unwritten_size_ = size;
}

void OpenFile::preallocate(int64_t size) {
  const Timed timed(tally(), Stage::sizes);
  agree_on_size(size);
  group_.on_root([&] { file_->preallocate(size); });
  preallocated_ = std::max(preallocated_, size);
  unwritten_size_ = std::max(unwritten_size_, size);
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
  group_.on_root([&] { file_->sync(); });
}

// A summary that cannot be made must not keep the file from being closed.
void OpenFile::print_summary() {
  const auto age = tally_->age();
  const std::vector<Bytes> parts = group_.gather_on_root(
      Summary::encode_part(*tally_, hints_.transport.value_or(Transport::automatic), hint_log_));
  if (parts.empty()) return;
  Attempts().run([&] {
    const HintOutcome outcome{hints_, client_->config(), created_};
    std::fputs(Summary(parts).text(file_->ticket(), outcome, age).c_str(), stderr);
  });
}

// Programs rely on close being a barrier, as it is in ROMIO.
void OpenFile::close() {
  std::optional<Timed> timed(std::in_place, tally(), Stage::opening);
  if (split_) split_->abandoned = true;
  const Attempts posted = finish_writes();
  std::array<int32_t, 2> ranks{shared_used_, posted.failure().has_value()};
  group_.sum(ranks);
  // A server that cannot be told has lost the pointer, or drops it with the file.
  if (ranks[0] != 0 && group_.rank() == 0) Attempts().run([&] { file_->drop(shared_); });
  timed.reset();
  if (hints_.summarised()) print_summary();
  if (mode_ & MPI_MODE_DELETE_ON_CLOSE) {
    group_.on_root([&] {
      try {
        client_->remove_file(file_->ticket().path);
      } catch (const Error& error) {
        if (error.code() != Code::not_found) throw;
      }
    });
  }
  if (ranks[1] != 0) group_.agree(posted);
}

void delete_file(const Selection& selection) {
  client_for(selection)->remove_file(path_of(selection.name));
}

}  // namespace clf
