// The two ways of writing a layout; docs/layouts.md has their grammar.
#pragma once

#include <fmt/core.h>

#include <algorithm>
#include <cctype>
#include <charconv>
#include <cstdint>
#include <string_view>
#include <vector>

#include "base/error.hpp"
#include "falls_core/falls.hpp"

namespace clf {

// Reads a layout's text from left to right. Blanks and letter case do not matter.
class Scanner {
 public:
  explicit Scanner(std::string_view text) : text_(text) {}

  bool at_end() { return rest().empty(); }

  bool is_next(std::string_view sign) { return rest().starts_with(sign); }

  // `word` is in lower case.
  bool accept(std::string_view word) {
    const auto same = [](unsigned char found, char wanted) {
      return std::tolower(found) == wanted;
    };
    if (!std::ranges::equal(rest().substr(0, word.size()), word, same)) return false;
    position_ += word.size();
    return true;
  }

  void expect(std::string_view word) {
    if (!accept(word)) throw expected(fmt::format("\"{}\"", word));
  }

  int64_t number(int64_t least) {
    const std::string_view digits = rest();
    int64_t value = 0;
    const auto [end, fault] = std::from_chars(digits.data(), digits.data() + digits.size(), value);
    if (fault != std::errc() || value < least) {
      throw expected(fmt::format("a whole number from {} to 2^63-1", least));
    }
    position_ += end - digits.data();
    return value;
  }

  Error expected(std::string_view what) {
    const std::string found = at_end() ? "the end" : fmt::format("\"{}\"", rest().substr(0, 12));
    return {Code::invalid_argument,
            fmt::format("expected {} at character {}, but found {}", what, position_ + 1, found)};
  }

 private:
  std::string_view rest() {
    position_ = std::min(text_.find_first_not_of(" \t\r\n", position_), text_.size());
    return text_.substr(position_);
  }

  std::string_view text_;
  size_t position_ = 0;
};

struct Period {
  std::vector<FallsSet> elements;  // Each ascending.
  int64_t length = 0;
};

// Both read to the end of the text.

// Whether the elements fit together is not checked here.
Period parse_pitfalls(Scanner& text);
Period parse_distribution(Scanner& text);

}  // namespace clf
