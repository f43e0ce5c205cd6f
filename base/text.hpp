// Reads what people type: text files, sizes and names from a fixed list.
#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

namespace clf {

struct Setting {
  int line = 0;
  std::string key;  // In lower case.
  std::string value;
};

// The lines of a file in UTF-8, UTF-16 or UTF-32, as UTF-8 without byte-order mark or line ends.
std::vector<std::string> read_lines(const std::string& path);

// A line without its comment, which starts with a # at the line's start or after a blank.
std::string_view without_comment(std::string_view line);
std::string_view trim(std::string_view text);
// The runs of text between blanks.
std::vector<std::string> split_words(std::string_view text);
// Changes ASCII letters only, whatever the locale.
std::string to_lower(std::string_view text);

// Parses "key = value" or "key value", with no comment or surrounding blanks. `line` stays 0.
std::optional<Setting> parse_setting(std::string_view text);
// The settings among read_lines(), without blank lines and comments. Errors name file and line.
std::vector<Setting> read_settings(const std::string& path);

// These ignore letter case and surrounding blanks. Their errors quote the text and say what is
// expected; the caller adds whose value it was.
int64_t parse_integer(std::string_view text, int64_t least, int64_t greatest);
// Also takes binary suffixes: 1048576, 1M and 1MiB are the same.
int64_t parse_size(std::string_view text, int64_t least, int64_t greatest);
// The position of `text` in `choices`. The error suggests the nearest when one is close.
size_t parse_choice(std::string_view text, std::span<const std::string_view> choices);

// The choice that `word`, in lower case, is likely a misspelling of. Empty when none is close.
std::string_view nearest_choice(std::string_view word, std::span<const std::string_view> choices);

// Text that parse_size reads back.
std::string format_size(int64_t bytes);

}  // namespace clf
