// Helpers that throw and convert the library's Error.
#pragma once

#include <fmt/core.h>

#include <utility>

#include "streams/clf_streams.hpp"

namespace clf::streams {

template <typename... Arguments>
[[noreturn]] void fail(Code code, fmt::format_string<Arguments...> text, Arguments&&... arguments) {
  throw Error(code, fmt::format(text, std::forward<Arguments>(arguments)...));
}

// The exception that is being handled, as an Error.
Error current_error();

}  // namespace clf::streams
