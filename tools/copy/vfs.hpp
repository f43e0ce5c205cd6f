// The two places that `clf cp` copies between, the local file system and clf, behind one interface.
#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "base/error.hpp"
#include "storage_service/client/data_copy.hpp"

namespace clf {

// What a path names.
struct Node {
  enum class Type : uint8_t {
    file,
    directory,
    link,
    stream,  // A pipe, a device or a socket.
  };

  Type type = Type::file;
  std::pair<uint64_t, uint64_t> identity;  // Among those of its place.
  uint32_t mode = 0;
  int64_t size = 0;  // In clf, it and a file's times are known only to a Source.
  int64_t accessed_ns = 0;
  int64_t modified_ns = 0;
  std::string link_target;
  uint64_t links = 1;  // Its names.

  uint64_t id() const { return identity.second; }
  bool is_directory() const { return type == Type::directory; }
  AttributeChange times() const { return {.accessed_ns = accessed_ns, .modified_ns = modified_ns}; }
};

struct NamedNode {
  std::string name;
  Node node;
};

class Source {
 public:
  virtual ~Source() = default;
  virtual DataSource& data() = 0;

  struct State {
    Node node;
    bool sparse = false;
    bool sized = true;  // Otherwise only reading to the end tells its size.
  };
  // As it is now.
  virtual State state() = 0;
  // For a copy in clf to have.
  virtual Layout layout() const { return {}; }
};

// Collects bytes under another name or none, and removes them unless they are committed.
class Target {
 public:
  virtual ~Target() = default;
  virtual DataSink& data() = 0;
  // What has been written. Null for a stream, which takes its bytes in order and at once.
  virtual DataSource* written() = 0;
  virtual void resize(int64_t size) = 0;
  // Takes the final name in one step, with `sync` only once the bytes would survive power loss.
  virtual void commit(const AttributeChange& change, bool sync) = 0;
};

// Safe for any number of threads. Paths have no prefix.
class Place {
 public:
  virtual ~Place() = default;
  // As the user would write it.
  virtual std::string shown(const std::string& path) const = 0;

  // Nothing if the path does not exist.
  virtual std::optional<Node> find(const std::string& path, Follow follow) = 0;
  // From the root and through no link, for a path that exists.
  virtual std::string real_path(const std::string& path) = 0;
  // In byte order of the names.
  virtual std::vector<NamedNode> list(const std::string& path) = 0;
  virtual std::unique_ptr<Source> open(const std::string& path) = 0;

  // Throws if `path` is a file that is protected from writing.
  virtual void check_writable(const std::string& path) = 0;
  // Replaces whatever file or link is at `path`.
  virtual std::unique_ptr<Target> create(const std::string& path, uint32_t mode,
                                         const Layout& layout) = 0;
  virtual void make_link(const std::string& path, const std::string& target) = 0;
  virtual void make_directory(const std::string& path, uint32_t mode) = 0;
  // Acts on a link itself.
  virtual void change(const std::string& path, const AttributeChange& change) = 0;
  virtual void rename(const std::string& from, const std::string& to) = 0;
  // A file, a link or an empty directory.
  virtual void remove(const std::string& path, Node::Type type) = 0;
  // Makes the names in a directory survive power loss.
  virtual void sync_directory(const std::string& path) = 0;
};

std::unique_ptr<Place> local_place();
std::unique_ptr<Place> clf_place(std::shared_ptr<Client> client);

// Whether the service is out of reach, so that there is no use in trying other paths.
inline bool ends_all_work(const Error& error) {
  return error.code() == Code::unreachable || error.code() == Code::timed_out;
}

// Whether a local path is a stream, or else the file that the standard output goes to.
bool is_local_stream(const std::string& path);
// Writes to it as it is.
std::unique_ptr<Target> open_local_stream(const std::string& path);
std::unique_ptr<Target> open_standard_output();

}  // namespace clf
