#include "storage_service/metadata/path.hpp"

#include <fmt/core.h>

namespace clf {
namespace {

void check_length(const char* what, std::string_view text, size_t limit) {
  if (text.size() <= limit) return;
  throw Error(Code::bad_name, fmt::format("the {} \"{}...\" has {} bytes, and the limit is {}",
                                          what, text.substr(0, 24), text.size(), limit));
}

}  // namespace

std::vector<std::string> split_path(std::string_view text) {
  std::vector<std::string> names;
  for (size_t start = 0; start <= text.size(); start += names.back().size() + 1)
    names.emplace_back(text.substr(start, text.find('/', start) - start));
  return names;
}

void check_path_text(std::string_view text) {
  check_length("path", text, max_path_length);
  if (text.find('\0') != std::string_view::npos) {
    throw Error(Code::bad_name, "a path cannot hold a null byte");
  }
}

Path::Path(std::string_view text) {
  check_path_text(text);
  for (const std::string& name : split_path(text)) {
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

}  // namespace clf
