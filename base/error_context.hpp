// Says in an error's message what was being done.
#pragma once

#include <string_view>

#include "base/error.hpp"

namespace clf {

// Runs `step`, and puts "context: " before the message of an Error that it throws.
template <typename Step>
auto with_context(std::string_view context, const Step& step) {
  try {
    return step();
  } catch (const Error& error) {
    throw error.within(context);
  }
}

}  // namespace clf
