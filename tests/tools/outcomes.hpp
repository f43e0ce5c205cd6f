// Matchers for how a command ended.
#pragma once

#include <gmock/gmock.h>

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

}  // namespace clf::harness
