// The part of text.hpp that turns a file into lines and settings.
#include <fmt/format.h>
#include <iconv.h>

#include <algorithm>
#include <array>
#include <memory>

#include "base/error.hpp"
#include "base/text.hpp"
#include "base/whole_file.hpp"

namespace clf {
namespace {

using namespace std::string_view_literals;

constexpr auto utf8_mark = "\xEF\xBB\xBF"sv;
// Blanks include what word processors and web pages leave behind: no-break and zero-width spaces,
// and the end-of-file mark of DOS.
constexpr std::array blanks{" "sv,        "\t"sv,           "\n"sv,   "\r"sv,   "\f"sv,
                            "\xC2\xA0"sv, "\xE2\x80\x8B"sv, "\x1A"sv, utf8_mark};

// The bytes that the blank at the start of `text` takes, or 0.
size_t leading_blank(std::string_view text) {
  const auto* blank = std::ranges::find_if(blanks, [&](auto b) { return text.starts_with(b); });
  return blank == blanks.end() ? 0 : blank->size();
}

size_t trailing_blank(std::string_view text) {
  const auto* blank = std::ranges::find_if(blanks, [&](auto b) { return text.ends_with(b); });
  return blank == blanks.end() ? 0 : blank->size();
}

// The encoding's name, or null for UTF-8. Without a mark, the zero half of the first ASCII
// character gives the byte order.
const char* wide_encoding(std::string_view bytes) {
  if (bytes.starts_with("\xFF\xFE\0\0"sv)) return "UTF-32LE";
  if (bytes.starts_with("\0\0\xFE\xFF"sv)) return "UTF-32BE";
  if (bytes.starts_with("\xFF\xFE")) return "UTF-16LE";
  if (bytes.starts_with("\xFE\xFF")) return "UTF-16BE";
  const size_t zero = bytes.find('\0');
  if (zero > 1) return nullptr;
  return zero == 0 ? "UTF-16BE" : "UTF-16LE";
}

Error error_at(const std::string& path, size_t line, std::string_view cause) {
  return {Code::invalid_argument, fmt::format("{}:{}: {}", path, line, cause)};
}

std::string to_utf8(const std::string& path, std::string bytes) {
  const char* encoding = wide_encoding(bytes);
  if (encoding == nullptr) return bytes;
  iconv_t handle = ::iconv_open("UTF-8", encoding);
  if (reinterpret_cast<intptr_t>(handle) == -1) {
    throw Error(Code::unsupported,
                fmt::format("{}: this host cannot read {}; save it as UTF-8", path, encoding));
  }
  const std::unique_ptr<void, int (*)(iconv_t)> converter(handle, ::iconv_close);
  std::string text(2 * bytes.size(), '\0');
  char* in = bytes.data();
  char* out = text.data();
  size_t in_left = bytes.size();
  size_t out_left = text.size();
  ::iconv(converter.get(), &in, &in_left, &out, &out_left);
  text.resize(text.size() - out_left);
  if (in_left != 0) {
    throw error_at(
        path, std::ranges::count(text, '\n') + 1,
        fmt::format("the file starts as {} but does not go on so; save it as UTF-8", encoding));
  }
  return text;
}

std::string_view without_quotes(std::string_view value) {
  const bool quoted = value.size() >= 2 && value.front() == value.back() &&
                      (value.front() == '"' || value.front() == '\'');
  return quoted ? value.substr(1, value.size() - 2) : value;
}

}  // namespace

std::string_view trim(std::string_view text) {
  while (const size_t size = leading_blank(text)) text.remove_prefix(size);
  while (const size_t size = trailing_blank(text)) text.remove_suffix(size);
  return text;
}

std::vector<std::string> split_words(std::string_view text) {
  std::vector<std::string> words;
  for (text = trim(text); !text.empty(); text = trim(text.substr(words.back().size()))) {
    size_t end = 0;
    while (end < text.size() && leading_blank(text.substr(end)) == 0) ++end;
    words.emplace_back(text.substr(0, end));
  }
  return words;
}

std::string_view without_comment(std::string_view line) {
  for (size_t at = line.find('#'); at != line.npos; at = line.find('#', at + 1)) {
    if (at == 0 || trailing_blank(line.substr(0, at)) != 0) return line.substr(0, at);
  }
  return line;
}

std::vector<std::string> read_lines(const std::string& path) {
  const std::string text = to_utf8(path, read_whole_file(path));
  std::string_view rest = text;
  if (rest.starts_with(utf8_mark)) rest.remove_prefix(utf8_mark.size());
  std::vector<std::string> lines;
  while (!rest.empty()) {
    const size_t end = std::min(rest.find_first_of("\r\n"), rest.size());
    if (lines.emplace_back(rest.substr(0, end)).find('\0') != std::string::npos) {
      throw error_at(path, lines.size(), "a zero byte; this is not a text file");
    }
    rest.remove_prefix(end);
    if (rest.starts_with('\r')) rest.remove_prefix(1);
    if (rest.starts_with('\n')) rest.remove_prefix(1);
  }
  return lines;
}

std::optional<Setting> parse_setting(std::string_view text) {
  size_t end = 0;
  while (end < text.size() && text[end] != '=' && leading_blank(text.substr(end)) == 0) ++end;
  if (end == 0 || end == text.size()) return std::nullopt;
  std::string_view value = trim(text.substr(end));
  if (value.starts_with('=')) value = trim(value.substr(1));
  return Setting{0, to_lower(text.substr(0, end)), std::string(without_quotes(value))};
}

std::vector<Setting> read_settings(const std::string& path) {
  std::vector<Setting> settings;
  int number = 0;
  for (const std::string& line : read_lines(path)) {
    ++number;
    const std::string_view text = trim(without_comment(line));
    if (text.empty()) continue;
    std::optional<Setting> setting = parse_setting(text);
    // The line is not quoted: it may be a key file that was named by mistake.
    if (!setting) throw error_at(path, number, "expected key = value");
    setting->line = number;
    settings.push_back(std::move(*setting));
  }
  return settings;
}

}  // namespace clf
