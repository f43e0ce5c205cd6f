#include "storage_service/metadata/path.hpp"

#include <fmt/core.h>

#include <algorithm>

namespace clf {
namespace {

constexpr size_t max_name_length = 255;
constexpr size_t max_path_length = 4096;

void check_length(const char* what, std::string_view text, size_t limit) {
  if (text.size() <= limit) return;
  throw Error(Code::bad_name, fmt::format("the {} \"{}...\" has {} bytes, and the limit is {}",
                                          what, text.substr(0, 24), text.size(), limit));
}

}  // namespace

Path::Path(std::string_view text) {
  check_length("path", text, max_path_length);
  if (text.find('\0') != std::string_view::npos) {
    throw Error(Code::bad_name, "a path cannot hold a null byte");
  }
  for (size_t start = 0; start <= text.size();) {
    const std::string_view name = text.substr(start, text.find('/', start) - start);
    start += name.size() + 1;
    check_length("name", name, max_name_length);
    must_be_directory_ = name.empty() || name == "." || name == "..";
    if (!must_be_directory_) names_.emplace_back(name);
    if (name == ".." && !names_.empty()) names_.pop_back();
  }
}

std::string Path::text() const {
  std::string text;
  for (const std::string& name : names_) text += "/" + name;
  return text.empty() ? "/" : text;
}

bool Path::is_below(const Path& other) const {
  return names_.size() > other.names_.size() &&
         std::equal(other.names_.begin(), other.names_.end(), names_.begin());
}

}  // namespace clf
