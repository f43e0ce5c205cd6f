#include "tools/copy_place.hpp"

#include <fcntl.h>
#include <fmt/format.h>
#include <sys/stat.h>

#include <cerrno>
#include <cstdio>
#include <filesystem>

#include "falls_core/error.hpp"
#include "rdma_transport/descriptor.hpp"
#include "storage_service/client/file.hpp"
#include "storage_service/layout/partition.hpp"
#include "tools/output.hpp"
#include "tools/signals.hpp"

namespace clf {
namespace {

namespace fs = std::filesystem;

// In the same directory, so that a rename is enough; short, since the final name may be as long as
// a name can be.
std::string temporary_beside(const std::string& path) {
  return fs::path(path).replace_filename(fmt::format(".clf-cp-{:016x}", random_id()));
}

class LocalSource : public Source {
 public:
  explicit LocalSource(const std::string& path)
      : action_("cannot read " + path), file_(::open(path.c_str(), O_RDONLY | O_CLOEXEC)) {
    if (!file_) throw system_error(action_, errno);
  }

  size_t read(std::span<std::byte> buffer) override {
    size_t filled = 0;
    while (filled < buffer.size()) {
      throw_if_interrupted();
      const ssize_t count = ::read(file_.get(), buffer.data() + filled, buffer.size() - filled);
      if (count == 0) break;
      if (count < 0 && errno != EINTR) throw system_error(action_, errno);
      if (count > 0) filled += count;
    }
    return filled;
  }

 private:
  std::string action_;
  Descriptor file_;
};

// A device, a pipe or the standard output, which must not be replaced and is written as it is.
class StreamTarget : public Target {
 public:
  StreamTarget(const std::string& path, int descriptor) : file_(descriptor), path_(path) {
    check(descriptor);
  }

  void write(ByteSpan bytes) override {
    while (!bytes.empty()) {
      throw_if_interrupted();
      const ssize_t count = ::write(file_.get(), bytes.data(), bytes.size());
      if (count < 0 && errno == EINTR) continue;
      check(count);
      bytes = bytes.subspan(count);
    }
  }
  void commit() override {}

 protected:
  void check(ssize_t result) const {
    const int cause = errno;
    if (result < 0) throw system_error("cannot write " + path_, cause);
  }

  Descriptor file_;
  std::string path_;
};

class LocalTarget : public StreamTarget {
 public:
  LocalTarget(const std::string& path, std::string temporary, uint32_t mode, bool replacing)
      : StreamTarget(path,
                     ::open(temporary.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, mode)),
        temporary_(std::move(temporary)),
        replacing_(replacing) {
    // The umask does not apply to a mode that is kept. Some file systems have no modes.
    if (replacing) ::fchmod(file_.get(), mode);
  }
  ~LocalTarget() override { ::unlink(temporary_.c_str()); }

  void commit() override {
    if (replacing_) check(::fdatasync(file_.get()));
    // A network file system reports a full disk on closing any copy of the descriptor.
    check(::close(::dup(file_.get())));
    check(::rename(temporary_.c_str(), path_.c_str()));
  }

 private:
  std::string temporary_;
  bool replacing_;
};

bool is_standard_output(const struct stat& file) {
  struct stat output {};
  return ::fstat(STDOUT_FILENO, &output) == 0 && output.st_dev == file.st_dev &&
         output.st_ino == file.st_ino;
}

class LocalPlace : public Place {
 public:
  std::optional<Attributes> find(const std::string& path) override {
    struct stat status {};
    if (::stat(path.c_str(), &status) == 0) {
      return Attributes{.directory = S_ISDIR(status.st_mode), .mode = status.st_mode & 0777};
    }
    if (errno == ENOENT) return std::nullopt;
    throw system_error(path, errno);
  }

  std::unique_ptr<Source> open(const std::string& path) override {
    return std::make_unique<LocalSource>(path);
  }

  std::unique_ptr<Target> create(const std::string& path, const Attributes& model,
                                 bool replacing) override {
    std::string real_path = path;
    if (replacing) {
      const std::string action = "cannot write " + path;
      struct stat status {};
      if (::stat(path.c_str(), &status) != 0) throw system_error(action, errno);
      if (is_standard_output(status)) {
        return std::make_unique<StreamTarget>(path, ::dup(STDOUT_FILENO));
      }
      if (!S_ISREG(status.st_mode)) {
        return std::make_unique<StreamTarget>(path, ::open(path.c_str(), O_WRONLY | O_CLOEXEC));
      }
      // A rename would get round a write protection, and would replace a link instead of its file.
      if (::access(path.c_str(), W_OK) != 0) throw system_error(action, errno);
      real_path = fs::canonical(path);
    }
    return std::make_unique<LocalTarget>(real_path, temporary_beside(real_path), model.mode,
                                         replacing);
  }
};

class ClfSource : public Source {
 public:
  ClfSource(const std::shared_ptr<Client>& client, const std::string& path)
      : file_(client, client->open(path, {.read_only = true}), {.writable = false}) {}

  size_t read(std::span<std::byte> buffer) override {
    const int64_t count =
        file_.read(file_.whole(), offset_, Memory::contiguous(buffer.data(), std::ssize(buffer)));
    offset_ += count;
    return count;
  }

 private:
  File file_;
  int64_t offset_ = 0;
};

class ClfTarget : public Target {
 public:
  ClfTarget(const std::shared_ptr<Client>& client, const std::string& path, Ticket temporary,
            bool replacing)
      : client_(client),
        path_(path),
        temporary_(temporary.path),
        file_(client, named(std::move(temporary), path), {}),
        replacing_(replacing) {}

  ~ClfTarget() override {
    if (committed_) return;
    try {
      client_->remove_file(temporary_);
    } catch (...) {
      report(current_error().within("a partial copy may be left").what());
    }
  }

  void write(ByteSpan bytes) override {
    file_.write(file_.whole(), offset_, Memory::contiguous(bytes.data(), std::ssize(bytes)));
    offset_ += std::ssize(bytes);
  }

  void commit() override {
    if (replacing_) file_.sync();
    client_->rename(temporary_, path_);
    committed_ = true;
  }

 private:
  // Errors then speak of the name that the user knows.
  static Ticket named(Ticket ticket, const std::string& path) {
    ticket.path = path;
    return ticket;
  }

  std::shared_ptr<Client> client_;
  std::string path_;
  std::string temporary_;
  File file_;
  bool replacing_;
  bool committed_ = false;
  int64_t offset_ = 0;
};

class ClfPlace : public Place {
 public:
  explicit ClfPlace(std::shared_ptr<Client> client) : client_(std::move(client)) {}

  std::optional<Attributes> find(const std::string& path) override {
    try {
      return client_->look_up(path);
    } catch (const Error& error) {
      if (error.code() != Code::not_found) throw;
      return std::nullopt;
    }
  }

  std::unique_ptr<Source> open(const std::string& path) override {
    return std::make_unique<ClfSource>(client_, path);
  }

  std::unique_ptr<Target> create(const std::string& path, const Attributes& model,
                                 bool replacing) override {
    OpenOptions options{.create = true,
                        .exclusive = true,
                        .mode = model.mode,
                        .striping = {.unit = model.striping.unit, .factor = model.striping.factor}};
    if (!model.layout.empty() && model.layout != view_layout) {
      options.partition =
          parse_layout(model.layout, {client_->config().servers, model.striping.unit});
    }
    try {
      return std::make_unique<ClfTarget>(client_, path,
                                         client_->open(temporary_beside(path), options), replacing);
    } catch (const Error& error) {
      if (error.code() != Code::not_found) throw;
      throw Error(error.code(), fmt::format("cannot write clf:{}: no such directory", path));
    }
  }

 private:
  std::shared_ptr<Client> client_;
};

}  // namespace

std::unique_ptr<Place> local_place() {
  return std::make_unique<LocalPlace>();
}

std::unique_ptr<Place> clf_place(std::shared_ptr<Client> client) {
  return std::make_unique<ClfPlace>(std::move(client));
}

}  // namespace clf
