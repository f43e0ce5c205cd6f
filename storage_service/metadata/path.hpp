// A name in clf, checked and split. It never names anything on a server's own disk.
#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "base/error.hpp"

namespace clf {

inline constexpr size_t max_name_length = 255;
inline constexpr size_t max_path_length = 4096;

// What lies between the slashes, be it empty.
std::vector<std::string> split_path(std::string_view text);
// Throws Code::bad_name if `text` is too long or has a null byte.
void check_path_text(std::string_view text);

// Whether resolving a path has failed because the path leads nowhere.
inline bool is_lookup_failure(Code code) {
  return code == Code::not_found || code == Code::not_a_directory || code == Code::link_loop;
}

class Path {
 public:
  // Relative names start at the root. "." and ".." are resolved by the text alone.
  explicit Path(std::string_view text);

  // Empty for the root.
  const std::vector<std::string>& names() const { return names_; }
  // Absolute, as in "/a/b".
  std::string text() const;
  // Whether the text ended in a way that only a directory's can, as "a/" does.
  bool must_be_directory() const { return must_be_directory_; }

  // "clf:/a/b: No such file or directory", for ENOENT.
  Error error(int errno_value) const { return system_error("clf:" + text(), errno_value); }

 private:
  std::vector<std::string> names_;
  bool must_be_directory_ = false;
};

}  // namespace clf
