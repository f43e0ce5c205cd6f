#include "tests/faults/client_process.hpp"

#include <fmt/core.h>
#include <sys/socket.h>

#include "falls_core/cut.hpp"
#include "falls_core/list_builder.hpp"
#include "falls_core/tiling.hpp"
#include "storage_service/client/check.hpp"
#include "storage_service/client/file.hpp"
#include "storage_service/client/global_cache.hpp"
#include "storage_service/client/relayout.hpp"

namespace clf::faults {
namespace {

constexpr std::byte untouched{0xee};

// Differs between neighbours and between cells, so that a misplaced byte shows.
unsigned salt(int64_t offset) {
  return static_cast<uint32_t>(offset) * 2654435761U >> 24;
}

std::byte byte_of(int writer, int64_t offset) {
  return std::byte(1 + (writer - 1 + salt(offset)) % 255);
}

unsigned writer_of(std::byte byte, int64_t offset) {
  return byte == std::byte{0} ? 0 : 1 + (unsigned(byte) - 1 + 510 - salt(offset)) % 255;
}

Entry entry_of(const Attributes& found) {
  if (found.is_link()) return {.kind = Entry::Kind::link, .target = found.link_target};
  return {found.directory ? Entry::Kind::directory : Entry::Kind::file,
          static_cast<int>(found.mode)};
}

class Caller {
 public:
  Caller(const std::string& config_path, const Setup& setup)
      : setup_(setup), client_(std::make_shared<Client>(config_path)) {
    client_->expect_service();
  }

  Result make(const Call& call) {
    result_ = {};
    try {
      call.uses_handle() ? use(call, slots_.at(call.slot)) : use_names(call);
    } catch (const Error& error) {
      result_.code = error.code();
      std::string_view(error.what()).copy(result_.message.data(), result_.message.size() - 1);
    } catch (const Violation& violation) {
      result_.wrong = true;
      std::string_view(violation.what()).copy(result_.message.data(), result_.message.size() - 1);
    }
    return result_;
  }

 private:
  struct Slot {
    std::unique_ptr<File> file;
    std::unique_ptr<GlobalCache> cache;
  };

  Layout layout_of(const Shape& shape) const {
    const int64_t unit = shape.unit * setup_.cell_size;
    Layout layout{{unit, shape.subfiles, shape.first}};
    for (int i = 0; shape.subfiles > setup_.servers && i < shape.subfiles; ++i) {
      layout.partition.description = "cyclic";
      layout.partition.subfiles.push_back(
          tile(FallsSet::segment(i * unit, unit), 0, shape.subfiles * unit));
    }
    return layout;
  }

  void open(const Call& call, Slot& slot) {
    slot = {};
    const Layout layout = layout_of(call.shape);
    const Ticket ticket =
        client_->open(call.path.text(),
                      {.create = call.verb == Verb::create || call.verb == Verb::create_exclusive,
                       .exclusive = call.verb == Verb::create_exclusive,
                       .mode = static_cast<uint32_t>(call.number),
                       .striping = layout.striping,
                       .partition = layout.partition,
                       .read_only = !call.writable});
    const auto& [unit, factor, first] = ticket.attributes.striping;
    result_.created = ticket.created;
    result_.handle = {static_cast<int>(ticket.attributes.mode),
                      ticket.attributes.id,
                      call.writable,
                      {static_cast<int>(unit / setup_.cell_size), factor, first}};
    for (const ServerAddress& server : ticket.servers)
      result_.handle.boots.at(server.index) = server.boot;
    const FileOptions options{.writable = call.writable,
                              .transport = setup_.ucx ? Transport::ucx : Transport::tcp};
    slot.file = std::make_unique<File>(client_, ticket, options);
    slot.cache = std::make_unique<GlobalCache>(client_, *slot.file, options);
  }

  void use_names(const Call& call) {
    const std::string path = call.path.text();
    switch (call.verb) {
      case Verb::remove:
        return client_->remove_file(path);
      case Verb::rename:
      case Verb::rename_if_free:
        return client_->rename(path, call.other_path.text(), call.verb == Verb::rename);
      case Verb::link:
        return client_->make_link(path, call.other_path.text());
      case Verb::make_directory:
        return client_->make_directory(path, call.number, false);
      case Verb::remove_directory:
        return client_->remove_directory(path);
      case Verb::list:
        for (const auto& [name, attributes, used] : client_->list(path))
          result_.listing.at(std::stoi(name)) = entry_of(attributes);
        return;
      case Verb::sync_names:
        return client_->sync_names();
      case Verb::relayout:
        return relayout(client_, path, layout_of(call.shape), [](int64_t, int64_t) {});
      case Verb::close:
        slots_.at(call.slot) = {};
        return;
      case Verb::inspect:
        return inspect(call);
      case Verb::check:
        return check();
      default:
        return open(call, slots_.at(call.slot));
    }
  }

  void use(const Call& call, Slot& slot) {
    File& file = *slot.file;
    if (call.verb == Verb::resize) return file.resize(call.start * setup_.cell_size);
    if (call.verb == Verb::preallocate) return file.preallocate(call.start * setup_.cell_size);
    if (call.verb == Verb::sync) return file.sync();
    if (call.verb == Verb::advance) {
      result_.value = file.advance({call.group}, call.distance);
      return;
    }
    std::shared_ptr<File::Lock> lock;
    if (call.route == Route::locked) {
      const int64_t start = call.start * setup_.cell_size;
      const int64_t length = call.count * call.stride * setup_.cell_size;
      lock = call.number % 2 == 0
                 ? file.lock(start, length)
                 : file.lock_intervals(FallsSet::segment(start, length), call.verb == Verb::write);
    }
    access(call, slot);
    if (lock) file.unlock(*lock);
  }

  // Calls visit(byte, file offset) for the first `count` bytes of an access.
  template <typename Visit>
  void for_each_byte(const Call& call, Bytes& bytes, int64_t count, Visit visit) const {
    const Cells cells = call.cells();
    int64_t done = 0;
    for (int cell = 0; cell < cell_count; ++cell) {
      const int64_t length = cells[cell] ? std::min(setup_.cell_size, count - done) : 0;
      for (int64_t i = 0; i < length; ++i) visit(bytes[done++], cell * setup_.cell_size + i);
    }
  }

  View view_of(const Call& call, File& file) const {
    const int64_t size = setup_.cell_size;
    ListBuilder piece;
    for (int cell = 0; cell < call.length; ++cell) {
      if (!call.holes[cell]) piece.add_segment(cell * size, size);
    }
    return file.make_view(call.start * size, piece.finish(), call.stride * size);
  }

  void access(const Call& call, Slot& slot) {
    File& file = *slot.file;
    const int64_t cell = setup_.cell_size;
    const View view = view_of(call, file);
    Bytes bytes(call.cells().count() * cell, untouched);
    const Memory memory = Memory::contiguous(bytes.data(), std::ssize(bytes));
    const int64_t window_size = call.window_size == 0 ? default_window_size : call.window_size;
    const Collective group{.id = call.group,
                           .rank = call.rank,
                           .window_size = window_size,
                           .expected_everywhere = call.ranks};
    const Collective opportunistic = Collective::independent(window_size);
    const bool merges_opportunistically = call.route == Route::direct && call.start % 2 == 0;
    const Collective* alone = merges_opportunistically ? &opportunistic : nullptr;
    const Collective* collective = call.route == Route::collective ? &group : alone;
    const bool cached = call.route == Route::cached && slot.cache->begin(slot.cache->prepare());
    file.set_sieving(static_cast<Sieving>(call.sieving));
    if (call.verb == Verb::write) {
      for_each_byte(call, bytes, memory.size(),
                    [&](std::byte& byte, int64_t offset) { byte = byte_of(call.number, offset); });
      return cached ? slot.cache->write(view, 0, memory, nullptr)
                    : file.write(view, 0, memory, collective);
    }
    result_.value = cached ? slot.cache->read(view, 0, memory, nullptr)
                           : file.read(view, 0, memory, collective);
    for_each_byte(call, bytes, result_.value, [&](std::byte byte, int64_t offset) {
      result_.seen[static_cast<uint32_t>(offset) / static_cast<uint32_t>(cell)].set(
          writer_of(byte, offset));
    });
  }

  void inspect(Call call) {
    Slot slot;
    call.writable = false;
    open(call, slot);
    access({.verb = Verb::read, .length = cell_count, .stride = cell_count, .count = 1}, slot);
    const Attributes found = slot.file->stat();
    if (found.size != result_.value) throw Violation("the size is not where a read ends");
    result_.stored_bytes = found.stored_bytes;
  }

  void check() {
    client_ = std::make_shared<Client>(client_->config_path());
    for (const bool repair : {true, false}) {
      for (const Finding& finding : check_store(*client_, repair).findings) {
        if (finding.kind == Finding::Kind::unreachable || finding.kind == Finding::Kind::unfinished)
          throw Error(Code::unreachable, finding.text);
        if (finding.kind == Finding::Kind::lost_writes) {
          ++result_.value;
        } else if (!finding.repaired) {
          throw Violation("check_store finds: " + finding.text);
        }
      }
    }
    rewrite_and_remove("");
  }

  void rewrite_and_remove(const std::string& directory) {
    for (const auto& [name, attributes, used] : client_->list(directory)) {
      const std::string path = fmt::format("{}/{}", directory, name);
      if (attributes.is_file()) {
        File file(client_, client_->open(path, {}), {.transport = Transport::tcp});
        file.resize(0);
        file.write(file.whole(), 0, Memory::contiguous(&untouched, 1));
        file.sync();
      }
      if (attributes.directory) rewrite_and_remove(path);
      attributes.directory ? client_->remove_directory(path) : client_->remove_file(path);
    }
  }

  Setup setup_;
  std::shared_ptr<Client> client_;
  std::array<Slot, slot_count> slots_;
  Result result_;
};

}  // namespace

ClientProcess::ClientProcess(const Network& network, int host, const std::string& config_path,
                             const Setup& setup) {
  std::array<int, 2> ends{};
  checked(::socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends.data()), "make a socket");
  socket_ = Descriptor(ends[0]);
  const Descriptor far_end(ends[1]);
  child_.emplace([&] {
    network.enter(host);
    Caller caller(config_path, setup);
    for (Call call; ::recv(far_end.get(), &call, sizeof call, 0) > 0;) {
      const Result result = caller.make(call);
      ::send(far_end.get(), &result, sizeof result, MSG_NOSIGNAL);
    }
  });
}

void ClientProcess::send(const Call& call) const {
  ::send(socket_.get(), &call, sizeof call, MSG_NOSIGNAL);
}

std::optional<Result> ClientProcess::receive() const {
  Result result;
  const ssize_t got = ::recv(socket_.get(), &result, sizeof result, MSG_DONTWAIT);
  if (got == 0) throw Violation("a client has crashed");
  if (got < 0) return std::nullopt;
  if (result.wrong) throw Violation(result.message.data());
  return result;
}

}  // namespace clf::faults
