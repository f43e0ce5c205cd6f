// Fits a message into an error stack, which is how MPICH keeps the newest 128 texts.
#pragma once

#include <mpi.h>

#include <algorithm>
#include <string>

namespace clf {

// push(below, line) returns a code that has `line` above those of the code `below`. MPICH cuts a
// line at 255 characters and the whole at 511, so a longer message keeps its start, which names the
// file or server, and its end, which names the cause.
template <typename Push>
int stacked_error_code(const std::string& text, Push push) {
  constexpr size_t one_line = 250;
  constexpr size_t half = 200;
  if (text.size() <= one_line) return push(MPI_SUCCESS, text);
  size_t cut = text.rfind(": ", half);
  cut = cut == std::string::npos ? half : cut + 2;
  const size_t room = std::min(one_line, 2 * half - cut);
  const std::string rest =
      text.size() - cut <= room ? text.substr(cut) : "..." + text.substr(text.size() - room);
  return push(push(MPI_SUCCESS, rest), text.substr(0, cut));
}

}  // namespace clf
