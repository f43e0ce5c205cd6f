#include "mpi_io/hints/hints_file.hpp"

#include <fmt/core.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstdlib>
#include <sstream>

#include "base/text.hpp"
#include "base/warning.hpp"
#include "base/whole_file.hpp"

namespace clf {
namespace {

constexpr const char* system_path = "/etc/romio-hints";
// MPICH's limits, under every MPI: these hints never pass through an MPI_Info.
constexpr size_t max_key_size = 254;
constexpr size_t max_value_size = 1024;

// Such as "clf;", "cfl" or letters outside ASCII, which name none of ROMIO's file systems either.
bool means_clf(std::string_view value) {
  const std::string word = to_lower(trim(value));
  return word.find("clf") != std::string::npos ||
         std::ranges::is_permutation(word, std::string_view("clf")) ||
         std::ranges::any_of(word, [](unsigned char byte) { return byte >= 0x80; });
}

bool selects_clf(std::string_view line) {
  return line.find("system") != line.npos && means_clf(line);
}

// For a file that could not be decoded.
bool tries_to_select_clf(const std::string& path) {
  std::string bytes;
  ignore_errors([&] { bytes = to_lower(read_whole_file(path)); });
  std::erase_if(bytes, [](unsigned char byte) { return byte == 0 || byte >= 0x80; });
  std::ranges::replace(bytes, '\r', '\n');
  std::istringstream lines(bytes);
  for (std::string line; std::getline(lines, line);) {
    if (selects_clf(without_comment(line))) return true;
  }
  return false;
}

// An errno value, or 0. It opens nothing, since a pipe can be read only once.
int cause_if_unreadable(const char* path) {
  struct stat status {};
  if (::access(path, R_OK) != 0 || ::stat(path, &status) != 0) return errno;
  return S_ISDIR(status.st_mode) ? EISDIR : 0;
}

}  // namespace

HintsFile::HintsFile() {
  const char* path = std::getenv("ROMIO_HINTS");
  if (path != nullptr && *path != '\0') {
    const int cause = cause_if_unreadable(path);
    if (cause == 0) {
      read(path);
      return;
    }
    // At once, since the file may have been meant to select clf.
    warn_once(system_error("cannot read ROMIO_HINTS=" + escaped(path), cause).what());
  }
  if (::access(system_path, R_OK) == 0) read(system_path);
}

void HintsFile::read(const std::string& path) {
  std::vector<std::string> lines;
  reading_.run([&] {
    try {
      lines = read_lines(path);
    } catch (const Error& error) {
      if (tries_to_select_clf(path)) file_system_ = "clf";
      throw MpiError(MPI_ERR_INFO, fmt::format("hints file {}", escaped(error.what())));
    }
  });
  // The lines after a fault may still select clf.
  for (size_t i = 0; i < lines.size(); ++i) {
    const std::string_view text = trim(without_comment(lines[i]));
    if (text.empty()) continue;
    const std::string place = fmt::format("{}:{}", escaped(path), i + 1);
    const std::optional<Setting> setting = parse_setting(text);
    setting && !setting->value.empty() ? add({setting->key, setting->value, place})
                                       : refuse_line(text, place);
  }
}

// ROMIO passes over a line without a key and a value. So does clf, unless the line is about clf.
// The line is not quoted: it may be from a key file that was named by mistake.
void HintsFile::refuse_line(std::string_view text, const std::string& place) {
  const std::string lower = to_lower(text);
  const std::string key(trim(std::string_view(lower).substr(0, lower.find('='))));
  const bool selects = key == selecting_hint || similar_hint(key) == selecting_hint ||
                       names_clf(lower.substr(lower.find('=') + 1)) || selects_clf(lower);
  if (selects) file_system_ = "clf";
  const std::string cause = place + ": expected key = value";
  if (!selects && !is_clf_hint(key)) return warnings_.push_back(cause + "; the line is ignored");
  reading_.run([&] { throw MpiError(MPI_ERR_INFO, "hints file " + cause); });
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

  if (hint.key.size() > max_key_size || hint.value.size() > max_value_size) {
    complain(true, fmt::format("MPI allows {} bytes for a key and {} for a value", max_key_size,
                               max_value_size));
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

const GivenHint* HintsFile::backing() const {
  const auto found = std::ranges::find(hints_, backing_hint, &GivenHint::key);
  return found == hints_.end() ? nullptr : &*found;
}

Bytes HintsFile::use() const {
  reading_.throw_if_failed();
  for (const std::string& warning : warnings_) warn_once(warning);
  return encode(hints_);
}

}  // namespace clf
