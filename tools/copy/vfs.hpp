// One interface to the two file systems that `clf cp` copies between: the local one and clf.
#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "base/error.hpp"
#include "storage_service/client/data_copy.hpp"

namespace clf {

// The attributes of a file, directory, link or stream.
struct Inode {
  enum class Type : uint8_t {
    file,
    directory,
    link,
    stream,  // A pipe, a device or a socket.
  };

  Type type = Type::file;
  std::pair<uint64_t, uint64_t> identity;  // Device and id, unique within its Vfs.
  uint32_t mode = 0;
  int64_t size = 0;  // In clf, only Source::state() gives a file's size and times.
  int64_t accessed_ns = 0;
  int64_t modified_ns = 0;
  std::string link_target;
  uint64_t links = 1;  // The number of hard links.

  uint64_t id() const { return identity.second; }
  bool is_directory() const { return type == Type::directory; }
  AttributeChange times() const { return {.accessed_ns = accessed_ns, .modified_ns = modified_ns}; }
};

struct NamedInode {
  std::string name;
  Inode inode;
};

class Source {
 public:
  virtual ~Source() = default;
  virtual DataSource& data() = 0;

  struct State {
    Inode inode;
    bool sparse = false;
    bool sized = true;  // Otherwise only reading to the end tells its size.
  };
  // Asks the file system anew on each call.
  virtual State state() = 0;
  // The layout that a copy in clf should get.
  virtual Layout layout() const { return {}; }

  // Null for a local file.
  virtual File* clf_file() { return nullptr; }
  // The name that a local file has now, absolute and free of links. Empty if there is none.
  virtual std::string real_path() const { return {}; }
};

// A file being written under a temporary name or none. It is removed unless it is committed.
class Target {
 public:
  virtual ~Target() = default;
  virtual DataSink& data() = 0;
  // Reads back what has been written. Null for a stream, which keeps nothing and writes in order.
  virtual DataSource* written() = 0;
  virtual void resize(int64_t size) = 0;
  // Renames it atomically to its final name. With `sync`, its bytes are made durable first.
  virtual void commit(const AttributeChange& change, bool sync) = 0;

  // Null for a local file.
  virtual File* clf_file() { return nullptr; }
  // The temporary name of a local file, absolute and free of links. Empty if there can be none.
  virtual std::string real_path() const { return {}; }
  // Lets other processes of this user write the file by that name.
  virtual void expose() {}
};

// Safe for any number of threads. Paths do not start with "clf:".
class Vfs {
 public:
  virtual ~Vfs() = default;
  // The path as the user would write it.
  virtual std::string shown(const std::string& path) const = 0;

  // Nothing if the path does not exist.
  virtual std::optional<Inode> find(const std::string& path, Follow follow) = 0;
  // As realpath(3): absolute and free of links. The path must exist.
  virtual std::string real_path(const std::string& path) = 0;
  // In byte order of the names.
  virtual std::vector<NamedInode> list(const std::string& path) = 0;
  virtual std::unique_ptr<Source> open(const std::string& path) = 0;

  // Throws if `path` is a file that is protected from writing.
  virtual void check_writable(const std::string& path) = 0;
  // The commit replaces whatever file or link is at `path`.
  virtual std::unique_ptr<Target> create(const std::string& path, uint32_t mode,
                                         const Layout& layout) = 0;
  virtual void make_link(const std::string& path, const std::string& target) = 0;
  virtual void make_directory(const std::string& path, uint32_t mode) = 0;
  // Acts on a link itself.
  virtual void change(const std::string& path, const AttributeChange& change) = 0;
  virtual void rename(const std::string& from, const std::string& to) = 0;
  // Removes a file, a link or an empty directory.
  virtual void remove(const std::string& path, Inode::Type type) = 0;
  // Makes the names in a directory survive power loss.
  virtual void sync_directory(const std::string& path) = 0;
};

std::unique_ptr<Vfs> local_vfs();
std::unique_ptr<Vfs> clf_vfs(std::shared_ptr<Client> client);

// Whether the service is out of reach, so that there is no use in trying other paths.
inline bool is_service_outage(const Error& error) {
  return error.code() == Code::unreachable || error.code() == Code::timed_out;
}

// Whether a local path is a stream, or else the file that the standard output goes to.
bool is_local_stream(const std::string& path);
// These write in place, with no temporary name.
std::unique_ptr<Target> open_local_stream(const std::string& path);
std::unique_ptr<Target> open_standard_output();

}  // namespace clf
