// The part of text.hpp that turns one typed word into a value.
#include <fmt/format.h>

#include <algorithm>
#include <charconv>
#include <numeric>
#include <optional>

#include "base/error.hpp"
#include "base/text.hpp"

namespace clf {
namespace {

constexpr size_t max_quoted = 60;

Error bad_value(std::string_view text, std::string_view expectation) {
  return {Code::invalid_argument, fmt::format("{:?}{} is not {}", text.substr(0, max_quoted),
                                              text.size() > max_quoted ? "..." : "", expectation)};
}

struct Number {
  int64_t value = 0;
  std::string_view suffix;
};

std::optional<Number> leading_number(std::string_view text) {
  if (text.starts_with('+') && !text.starts_with("+-")) text.remove_prefix(1);
  int64_t value = 0;
  const auto [end, failure] = std::from_chars(text.data(), text.data() + text.size(), value);
  if (failure != std::errc()) return std::nullopt;
  return Number{value, trim(text.substr(end - text.data()))};
}

// "MB" and its like are left out, because people mean both 10^6 and 2^20 by them.
std::optional<int64_t> suffix_factor(std::string_view suffix) {
  const std::string word = to_lower(suffix);
  if (word.empty() || word == "b") return 1;
  const size_t power = std::string_view("kmgtp").find(word[0]);
  if (power == std::string_view::npos) return std::nullopt;
  if (word.size() > 1 && word.substr(1) != "i" && word.substr(1) != "ib") return std::nullopt;
  return int64_t{1} << (10 * (power + 1));
}

size_t edit_distance(std::string_view a, std::string_view b) {
  std::vector<size_t> row(b.size() + 1);
  std::iota(row.begin(), row.end(), 0);
  for (const char letter : a) {
    size_t diagonal = row[0]++;
    for (size_t j = 1; j < row.size(); ++j) {
      const size_t replaced = diagonal + (letter == b[j - 1] ? 0 : 1);
      diagonal = row[j];
      row[j] = std::min({replaced, row[j] + 1, row[j - 1] + 1});
    }
  }
  return row.back();
}

}  // namespace

std::string_view nearest_choice(std::string_view word, std::span<const std::string_view> choices) {
  if (choices.empty() || word.empty() || word.size() > max_quoted) return {};
  const auto distance = [&](std::string_view choice) { return edit_distance(word, choice); };
  const std::string_view nearest = *std::ranges::min_element(choices, {}, distance);
  if (distance(nearest) <= (nearest.size() + 3) / 3) return nearest;
  const auto longer = std::ranges::find_if(choices, [&](auto c) { return c.starts_with(word); });
  return longer == choices.end() ? std::string_view() : *longer;
}

std::string to_lower(std::string_view text) {
  std::string lower(text);
  for (char& letter : lower) {
    if (letter >= 'A' && letter <= 'Z') letter = static_cast<char>(letter - 'A' + 'a');
  }
  return lower;
}

int64_t parse_integer(std::string_view text, int64_t least, int64_t greatest) {
  text = trim(text);
  const auto number = leading_number(text);
  if (!number || !number->suffix.empty() || number->value < least || number->value > greatest) {
    throw bad_value(text, fmt::format("a whole number from {} to {}", least, greatest));
  }
  return number->value;
}

int64_t parse_size(std::string_view text, int64_t least, int64_t greatest) {
  text = trim(text);
  const auto number = leading_number(text);
  const auto factor = number ? suffix_factor(number->suffix) : std::nullopt;
  if (!factor) throw bad_value(text, "a size such as 1048576, 1M or 1MiB");
  int64_t size = 0;
  if (__builtin_mul_overflow(number->value, *factor, &size) || size < least || size > greatest) {
    throw bad_value(text, fmt::format("a size from {} to {} bytes", least, greatest));
  }
  return size;
}

std::string format_size(int64_t bytes) {
  constexpr int64_t mebibyte = 1 << 20;
  return bytes > 0 && bytes % mebibyte == 0 ? fmt::format("{}M", bytes / mebibyte)
                                            : std::to_string(bytes);
}

size_t parse_choice(std::string_view text, std::span<const std::string_view> choices) {
  text = trim(text);
  const std::string word = to_lower(text);
  const auto found = std::ranges::find(choices, word, to_lower);
  if (found != choices.end()) return found - choices.begin();
  std::string expectation = fmt::format("one of {}", fmt::join(choices, ", "));
  const std::string_view nearest = nearest_choice(word, choices);
  if (!nearest.empty()) expectation += fmt::format("; did you mean {}?", nearest);
  throw bad_value(text, expectation);
}

}  // namespace clf
