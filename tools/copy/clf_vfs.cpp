// The Vfs of a clf service.
#include <fmt/format.h>

#include <cerrno>
#include <filesystem>

#include "storage_service/layout/partition.hpp"
#include "tools/copy/paths.hpp"
#include "tools/copy/vfs.hpp"
#include "tools/terminal/output.hpp"

namespace clf {
namespace {

namespace fs = std::filesystem;

constexpr int max_links = 40;

Inode to_inode(const Attributes& attributes) {
  return {.type = attributes.directory   ? Inode::Type::directory
                  : attributes.is_link() ? Inode::Type::link
                                         : Inode::Type::file,
          .identity = {0, attributes.id},
          .mode = attributes.mode,
          .size = attributes.size,
          .accessed_ns = attributes.accessed_ns,
          .modified_ns = attributes.modified_ns,
          .link_target = attributes.link_target};
}

class ClfSource : public Source {
 public:
  ClfSource(const std::shared_ptr<Client>& client, const std::string& path)
      : servers_(client->config().servers),
        file_(client, client->open(path, {.read_only = true}), {.writable = false}) {}

  DataSource& data() override { return data_; }
  File* clf_file() override { return &file_; }

  State state() override {
    const Attributes now = file_.stat();
    return {.inode = to_inode(now), .sparse = now.stored_bytes < now.size};
  }

  Layout layout() const override {
    const Attributes& file = file_.ticket().attributes;
    Layout layout{.striping = {.unit = file.striping.unit, .factor = file.striping.factor}};
    if (!file.layout.empty() && file.layout != view_layout)
      layout.partition = parse_layout(file.layout, {servers_, file.striping.unit});
    return layout;
  }

 private:
  int32_t servers_;
  File file_;
  FileData data_{file_};
};

class ClfTarget : public Target {
 public:
  ClfTarget(const std::shared_ptr<Client>& client, const std::string& path, Ticket temporary)
      : client_(client),
        path_(path),
        temporary_(temporary.path),
        file_(client, named(std::move(temporary), path), {}) {}

  ~ClfTarget() override {
    if (committed_) return;
    try {
      client_->remove_file(temporary_);
    } catch (...) {
      if (const Error error = current_error(); error.code() != Code::not_found)
        report(error.within("the partial copy clf:" + temporary_ + " may be left").what());
    }
  }

  DataSink& data() override { return data_; }
  DataSource* written() override { return &data_; }
  File* clf_file() override { return &file_; }
  void resize(int64_t size) override { file_.resize(size); }

  void commit(const AttributeChange& change, bool sync) override {
    // A change of mode alone is skipped: the file was created with its final mode.
    if (change.modified_ns) client_->change(temporary_, change);
    if (sync) file_.sync();
    client_->rename(temporary_, path_);
    committed_ = true;
  }

 private:
  // Makes errors name the final path, and not the temporary one.
  static Ticket named(Ticket ticket, const std::string& path) {
    ticket.path = path;
    return ticket;
  }

  std::shared_ptr<Client> client_;
  std::string path_;
  std::string temporary_;
  File file_;
  FileData data_{file_};
  bool committed_ = false;
};

class ClfVfs : public Vfs {
 public:
  explicit ClfVfs(std::shared_ptr<Client> client) : client_(std::move(client)) {}

  std::string shown(const std::string& path) const override { return "clf:" + path; }

  std::optional<Inode> find(const std::string& path, Follow follow) override {
    try {
      return to_inode(client_->look_up(path, follow));
    } catch (const Error& error) {
      if (error.code() != Code::not_found) throw;
      return std::nullopt;
    }
  }

  // As in the service, ".." is lexical in a path, but leads to the real parent in a link's target.
  std::string real_path(const std::string& path) override {
    int links = 0;
    return resolve("/", fs::path("/" + path).lexically_normal(), links);
  }

  std::vector<NamedInode> list(const std::string& path) override {
    std::vector<NamedInode> entries;
    for (DirectoryEntry& entry : client_->list(path))
      entries.push_back({std::move(entry.name), to_inode(entry.attributes)});
    return entries;
  }

  std::unique_ptr<Source> open(const std::string& path) override {
    return std::make_unique<ClfSource>(client_, path);
  }

  // clf does not enforce modes: whoever has the key may write.
  void check_writable(const std::string& /*path*/) override {}

  std::unique_ptr<Target> create(const std::string& path, uint32_t mode,
                                 const Layout& layout) override {
    const OpenOptions options{.create = true,
                              .exclusive = true,
                              .mode = mode,
                              .striping = layout.striping,
                              .partition = layout.partition};
    try {
      return std::make_unique<ClfTarget>(client_, path,
                                         client_->open(temporary_beside(path), options));
    } catch (const Error& error) {
      if (error.code() != Code::not_found) throw error.within("cannot write " + shown(path));
      throw Error(error.code(), fmt::format("cannot write {}: no such directory", shown(path)));
    }
  }

  void make_link(const std::string& path, const std::string& target) override {
    client_->make_link(path, target);
  }
  void make_directory(const std::string& path, uint32_t mode) override {
    client_->make_directory(path, mode, false);
  }
  void change(const std::string& path, const AttributeChange& change) override {
    client_->change(path, change, Follow::no);
  }
  void rename(const std::string& from, const std::string& to) override {
    client_->rename(from, to);
  }
  void remove(const std::string& path, Inode::Type type) override {
    type == Inode::Type::directory ? client_->remove_directory(path) : client_->remove_file(path);
  }
  void sync_directory(const std::string& /*path*/) override { client_->sync_names(); }

 private:
  std::string resolve(std::string real, const fs::path& path, int& links) {
    for (const fs::path& name : path.relative_path()) {
      if (name.empty() || name == ".") continue;
      const std::string next = name == ".." ? parent_of(real) : path_in(real, name);
      const Attributes found = client_->look_up(next, Follow::no);
      if (found.is_link() && ++links > max_links) throw system_error(shown(next), ELOOP);
      real = found.is_link() ? resolve(real, found.link_target, links) : next;
    }
    return real;
  }

  std::shared_ptr<Client> client_;
};

}  // namespace

std::unique_ptr<Vfs> clf_vfs(std::shared_ptr<Client> client) {
  return std::make_unique<ClfVfs>(std::move(client));
}

}  // namespace clf
