// Sizes, integers and choices as people type them. The tests of clf.conf cover whole files.
#include "base/text.hpp"

#include <gmock/gmock.h>

#include "base/error.hpp"

namespace clf {
namespace {

using testing::AllOf;
using testing::HasSubstr;
using testing::Property;
using testing::Throws;

auto fails(Code code, const testing::Matcher<std::string>& message) {
  return Throws<Error>(AllOf(Property(&Error::code, code), Property(&Error::what, message)));
}

auto is_refused(const std::string& part) {
  return fails(Code::invalid_argument, HasSubstr(part));
}

TEST(Values, SizesTakeBinarySuffixes) {
  for (const char* text : {"1048576", "1M", "1MiB", " 1 mib ", "1024k", "1048576B"}) {
    EXPECT_EQ(parse_size(text, 1, INT64_MAX), 1 << 20) << text;
  }
  for (const char* text : {"", "M", "1MB", "1.5M", "1,024", "0x10", "1MM"}) {
    EXPECT_THAT([&] { parse_size(text, 1, INT64_MAX); }, is_refused("1M or 1MiB")) << text;
  }
  for (const char* text : {"0", "-1K", "2G", "16384P"}) {
    EXPECT_THAT([&] { parse_size(text, 1, 1 << 30); }, is_refused("from 1 to")) << text;
  }
}

TEST(Values, IntegersAreWholeAndInRange) {
  EXPECT_EQ(parse_integer(" -7\t", -7, 7), -7);
  for (const char* text : {"", "8", "1K", "1.0", "+-1", "1 2", "99999999999999999999"}) {
    EXPECT_THAT([&] { parse_integer(text, -7, 7); }, is_refused("from -7 to 7")) << text;
  }
}

TEST(Values, AChoiceIsSuggestedOnlyWhenItIsClose) {
  constexpr std::string_view choices[] = {"automatic", "enable", "disable"};
  EXPECT_EQ(parse_choice(" Disable ", choices), 2);
  EXPECT_THAT([&] { parse_choice("enabled", choices); }, is_refused("did you mean enable?"));
  EXPECT_THAT([&] { parse_choice("auto", choices); }, is_refused("did you mean automatic?"));
  EXPECT_THAT(
      [&] { parse_choice("\x1B[2J", choices); },
      fails(Code::invalid_argument, R"("\x1b[2J" is not one of automatic, enable, disable)"));
}

}  // namespace
}  // namespace clf
