#include "adio_clf/hints_file.hpp"

#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstdio>
#include <cstdlib>
#include <mutex>
#include <set>
#include <sstream>

#include "storage_service/config/text.hpp"
#include "storage_service/config/whole_file.hpp"

namespace clf {
namespace {

constexpr const char* system_path = "/etc/romio-hints";

// Such as "clf;", "cfl" or letters outside ASCII, which name none of ROMIO's file systems either.
bool means_clf(std::string_view value) {
  const std::string word = to_lower(trim(value));
  return word.find("clf") != std::string::npos ||
         std::ranges::is_permutation(word, std::string_view("clf")) ||
         std::ranges::any_of(word, [](unsigned char byte) { return byte >= 0x80; });
}

// For a file that could not be parsed, and perhaps not even decoded.
bool tries_to_select_clf(const std::string& path) {
  std::string bytes;
  Attempts().run([&] { bytes = to_lower(read_whole_file(path)); });
  std::erase_if(bytes, [](unsigned char byte) { return byte == 0 || byte >= 0x80; });
  std::ranges::replace(bytes, '\r', '\n');
  std::istringstream lines(bytes);
  for (std::string line; std::getline(lines, line);) {
    const std::string_view text = without_comment(line);
    if (text.find("system") != text.npos && means_clf(text)) return true;
  }
  return false;
}

void warn_once(const std::string& warning) {
  // Never destroyed: a file may be opened from an exit handler.
  static auto& printed = *new std::set<std::string>;
  static std::mutex mutex;
  const std::lock_guard lock(mutex);
  if (printed.insert(warning).second) std::fprintf(stderr, "clf: %s\n", warning.c_str());
}

}  // namespace

HintsFile::HintsFile() {
  const char* path = std::getenv("ROMIO_HINTS");
  if (path != nullptr && *path != '\0') {
    if (::access(path, R_OK) == 0) {
      read(path);
      return;
    }
    const int cause = errno;
    warnings_.emplace_back(system_error("cannot read ROMIO_HINTS=" + escaped(path), cause).what());
  }
  if (::access(system_path, R_OK) == 0) read(system_path);
}

void HintsFile::read(const std::string& path) {
  std::vector<Setting> settings;
  reading_.run([&] {
    try {
      settings = read_settings(path);
    } catch (const Error& error) {
      if (tries_to_select_clf(path)) file_system_ = "clf";
      throw MpiError(MPI_ERR_INFO, fmt::format("hints file {}", escaped(error.what())));
    }
  });
  // The lines after a fault may still select clf.
  for (const Setting& setting : settings) {
    add({setting.key, setting.value, fmt::format("{}:{}", escaped(path), setting.line)});
  }
}

void HintsFile::add(GivenHint hint) {
  const auto complain = [&](bool fatal, const std::string& cause) {
    const std::string text = hint.text(cause);
    if (fatal) return reading_.run([&] { throw MpiError(MPI_ERR_INFO, text); });
    warnings_.push_back(text);
  };
  const HintUse use = use_of_hint(hint.key);
  const std::string_view meant = use == HintUse::unknown ? similar_hint(hint.key) : hint.key;
  const bool selects = meant == selecting_hint ? means_clf(hint.value)
                                               : use == HintUse::unknown && names_clf(hint.value);
  if (selects) file_system_ = "clf";
  const auto first = std::ranges::find(hints_, hint.key, &GivenHint::key);

  if (hint.key.size() >= MPI_MAX_INFO_KEY || hint.value.size() > MPI_MAX_INFO_VAL) {
    complain(true, fmt::format("MPI allows {} bytes for a key and {} for a value",
                               MPI_MAX_INFO_KEY - 1, MPI_MAX_INFO_VAL));
  } else if (use == HintUse::unknown && selects) {
    complain(true, fmt::format("unknown key; did you mean {}?", selecting_hint));
  } else if (use == HintUse::unknown) {
    // Other MPI libraries and file systems have keys of their own.
    if (!meant.empty() || hint.key.starts_with("clf")) complain(false, unknown_hint(hint.key));
  } else if (selects && !names_clf(hint.value)) {
    complain(true, "no such file system; did you mean clf?");
  } else if (first != hints_.end() && !same_hint_value(first->value, hint.value)) {
    // ROMIO takes the first, and its users count on that.
    const bool about_clf = meant == selecting_hint && file_system_ && names_clf(*file_system_);
    complain(about_clf, fmt::format("{} sets it to {} first; keep one of the two", first->place,
                                    escaped(first->value)));
  }
  if (first != hints_.end()) return;
  if (hint.key == selecting_hint && !file_system_) file_system_ = hint.value;
  hints_.push_back(std::move(hint));
}

Bytes HintsFile::use() const {
  reading_.throw_if_failed();
  for (const std::string& warning : warnings_) warn_once(warning);
  return encode(hints_);
}

}  // namespace clf
