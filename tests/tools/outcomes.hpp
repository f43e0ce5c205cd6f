// Matchers for how a command ended, and what it left.
#pragma once

#include <gmock/gmock.h>

#include <filesystem>
#include <numeric>

#include "tests/harness/process.hpp"

namespace clf::harness {

inline auto succeeds() {
  return testing::Property(&Outcome::ok, true);
}

inline auto prints(const testing::Matcher<std::string>& output) {
  return testing::AllOf(succeeds(), testing::Field(&Outcome::out, output));
}

inline auto fails_with(const std::string& cause, int status = 1) {
  return testing::AllOf(testing::Field(&Outcome::status, status),
                        testing::Field(&Outcome::err, testing::HasSubstr(cause)));
}

// What two ranks of `strided` or `checkpointer` write.
inline bool holds_counted_doubles(const std::string& path) {
  std::vector<double> expected(2 << 20);
  std::iota(expected.begin(), expected.end(), 0);
  return std::filesystem::exists(path) &&
         read_file(path) ==
             std::string_view(reinterpret_cast<char*>(expected.data()), 8 * expected.size());
}

}  // namespace clf::harness
