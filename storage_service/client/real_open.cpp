#include "storage_service/client/real_open.hpp"

#include <fcntl.h>
#include <sys/stat.h>

#include <cerrno>

#include "base/ids.hpp"
#include "storage_service/client/job_use.hpp"
#include "storage_service/client/pending_paths.hpp"
#include "storage_service/client/real_attachment.hpp"
#include "storage_service/rpc/real_subfiles.hpp"
#include "storage_service/site/real_paths.hpp"

namespace clf {
namespace {

using State = ResolvedPath::State;

constexpr int max_links = 40;
// An open starts over each time that another process changes what its path stands for.
constexpr int max_rounds = 100;
constexpr mode_t new_file_mode = 0666;
constexpr const char* not_plain = "it is not a regular file";

// An error that open_real_file passes on.
struct Refusal : Error {
  explicit Refusal(const Error& error) : Error(error) {}
};

class Opener {
 public:
  Opener(Client& client, const std::string& name, const RealOpenOptions& options)
      : client_(client), name_(name), options_(options), may_buffer_(options.buffer) {}

  // Nothing if the open must start over.
  std::optional<RealOpening> try_once() {
    resolve();
    const State state = resolved_.state;
    if (state == State::absent && !options_.create) throw Refusal(system_error(name_, ENOENT));
    if (state != State::absent && state != State::current && options_.exclusive)
      throw Refusal(system_error(name_, EEXIST));
    // A link in /proc leads to its file even if that has no path any more.
    const bool free =
        state == State::absent || (state == State::current && !real_status(path_, Detail::kind) &&
                                   !open_real(AT_FDCWD, name_, O_PATH));
    if (free && options_.create && std::exchange(may_buffer_, false)) return begin_buffer();
    if (state == State::current) return open_directly(free);
    if (resolved_.file && !(options_.writable && resolved_.sealed)) {
      if (auto joined = join_buffer(*resolved_.file)) return joined;
    }
    await(DrainScope::path);
    return std::nullopt;
  }

 private:
  void resolve() {
    path_ = name_;
    for (int links = 0; links < max_links; ++links) {
      path_ = with_real_directory(path_);
      resolved_ = resolve_pending(client_, path_, false);
      if (resolved_.state != State::current || options_.exclusive) return;
      const std::string target = link_target_of(path_);
      if (target.empty()) return;
      path_ = target.starts_with('/') ? target : directory_of(path_) + "/" + target;
    }
    throw system_error(name_, ELOOP);
  }

  void await(DrainScope scope) {
    try {
      await_drains(client_, scope, path_);
    } catch (const Error& error) {
      throw Refusal(error.within(name_));
    }
  }

  int access_mode() const { return options_.writable ? O_RDWR : O_RDONLY; }
  Descriptor open(const std::string& path) const {
    return open_real(AT_FDCWD, path, access_mode());
  }

  // Empty if the name is taken. It goes through the wrappers of path calls, so that no rename onto
  // the name is queued meanwhile.
  Descriptor create(const std::string& path) const {
    if (options_.create_with && options_.create_with(path)) return open(path);
    return Descriptor(static_cast<int>(TEMP_FAILURE_RETRY(
        ::open(path.c_str(), access_mode() | O_CREAT | O_EXCL | O_CLOEXEC, new_file_mode))));
  }

  RealFile describe(const Descriptor& file, bool is_new, uint64_t buffer) const {
    const RealStatus status = real_status(file, is_new ? Detail::kind : Detail::size_and_times);
    if (!is_plain_file(status)) throw Error(Code::unsupported, not_plain);
    // A buffer takes the writes at first, and its drain is worth all servers.
    const bool to_write = options_.writable && buffer == 0;
    return {path_, status.identity, striping_of(file, status, client_.config().servers, to_write),
            options_.writable, buffer};
  }

  std::optional<RealOpening> open_directly(bool free) {
    Descriptor file = free && options_.create ? create(path_) : Descriptor();
    const bool created = static_cast<bool>(file);
    if (!created && !options_.exclusive) file = open(name_);
    if (!file) {
      // Another process may have put a placeholder there since resolve().
      if (errno == EACCES && retries_left_-- > 0) return std::nullopt;
      const bool write_only = options_.writable && !options_.exclusive && errno == EACCES &&
                              open_real(AT_FDCWD, name_, O_WRONLY);
      return RealOpening{.cause = write_only ? "it can be written but not read" : ""};
    }
    const RealFile real = describe(file, created, 0);
    // An empty file may be a placeholder that another process has made since resolve().
    const bool surely_new = created && !options_.create_with;
    if (!surely_new && real.identity.size == 0 && has_changed(real)) return std::nullopt;
    // The program may be about to overwrite its older checkpoint.
    if (options_.writable && real.identity.size > 0 && !resolved_.queue_empty)
      await(DrainScope::all);
    try {
      Ticket ticket = attach_direct(real);
      ticket.created = created;
      // While the file is open here, no other can get its inode.
      ticket.holding = std::make_shared<Descriptor>(std::move(file));
      return RealOpening{std::move(ticket)};
    } catch (const Error&) {
      const auto now = real_status(path_, Detail::kind);
      const bool in_place = now && now->identity.inode == real.identity.inode;
      if (!in_place && retries_left_-- > 0) return std::nullopt;
      // Otherwise it stays, since another process may have opened it by now.
      if (created && in_place && (options_.exclusive || !open(path_))) remove_real(path_);
      throw;
    }
  }

  // A writer that began with a buffer has all servers, and others must then take the same stripes.
  Ticket attach_direct(RealFile real) const {
    try {
      return attach_with_proof(client_, real);
    } catch (const Error& error) {
      if (error.code() != Code::busy) throw;
    }
    real.striping.factor = client_.config().servers;
    return attach_with_proof(client_, real);
  }

  bool has_changed(const RealFile& opened) const {
    if (resolve_pending(client_, path_, false).state != State::current) return true;
    const auto now = real_status(path_, Detail::kind);
    return now && now->identity.inode != opened.identity.inode;
  }

  std::optional<RealOpening> begin_buffer() {
    const RealFile named{.path = path_, .buffer = random_id()};
    const std::string target = drain_target_of(named);
    std::optional<Ticket> ticket;
    try {
      const Descriptor file = create(target);
      const auto directory = real_status(directory_of(path_), Detail::kind);
      if (file && directory) {
        const RealFile real = describe(file, true, named.buffer);
        ticket = attach_with_proof(client_, real);
        ticket->created = true;
        if (client_.ask_manager(BeginBufferRequest{{}, real, directory->identity.inode, job_id()}))
          return RealOpening{std::move(ticket)};
      }
    } catch (const Error& error) {
      // The manager may have entered the file, and then needs its target.
      if (ticket && (error.code() == Code::unreachable || error.code() == Code::timed_out))
        throw Refusal(error.within(name_));
    }
    if (ticket) detach_unused(client_, *ticket);
    remove_real(target);
    return std::nullopt;  // A direct open tells the cause, if it fails too.
  }

  std::optional<RealOpening> join_buffer(RealFile file) {
    if (!open(resolved_.real_path)) return std::nullopt;
    file.writable = options_.writable;
    Ticket ticket = real_ticket(file, random_id(), client_.members());
    ticket.path = path_;
    try {
      attach(Subfiles(client_.links(), ticket, std::nullopt), {file, Proof::given});
      return RealOpening{std::move(ticket)};
    } catch (const Error&) {
      detach_unused(client_, ticket);
      return std::nullopt;  // Most likely its drain has just ended.
    }
  }

  Client& client_;
  const std::string& name_;
  const RealOpenOptions& options_;
  bool may_buffer_;
  int retries_left_ = 3;  // After failures that a race may or may not have caused.
  std::string path_;      // Absolute, and free of links.
  ResolvedPath resolved_;
};

}  // namespace

RealOpening open_real_file(Client& client, const std::string& name,
                           const RealOpenOptions& options) {
  try {
    if (const auto status = real_status(name, Detail::kind, 0)) {
      if (!is_plain_file(*status)) return {.cause = S_ISDIR(status->mode) ? "" : not_plain};
    } else if (errno != ENOENT || last_name_of(name).empty() ||
               !open_real(AT_FDCWD, name.substr(0, name.rfind('/') + 1) + ".", O_PATH)) {
      return {};
    }
    Opener opener(client, name, options);
    for (int round = 0; round < max_rounds; ++round) {
      if (auto opening = opener.try_once()) return std::move(*opening);
    }
    throw Refusal(Error(Code::busy, name + ": other processes keep replacing it"));
  } catch (const Refusal&) {
    throw;
  } catch (const Error& error) {
    return {.cause = error.what()};
  }
}

}  // namespace clf
