// A test's local files: a directory that goes away with it, and what the build produced.
#pragma once

#include <string>
#include <string_view>

namespace clf::harness {

// A new, empty directory under TMPDIR, removed with all that it holds.
class Scratch {
 public:
  Scratch();
  Scratch(const Scratch&) = delete;
  Scratch& operator=(const Scratch&) = delete;
  ~Scratch();

  const std::string& path() const { return path_; }
  // The path of `name` in the directory.
  std::string operator/(std::string_view name) const;

 private:
  std::string path_;
};

// Both throw on failure.
std::string read_file(const std::string& path);
void write_file(const std::string& path, std::string_view contents);

// The absolute path of a product of the build, such as "bin/clf" or "tests/bin/NAME".
std::string built(std::string_view relative_path);

}  // namespace clf::harness
