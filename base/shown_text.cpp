#include "base/shown_text.hpp"

#include <fmt/format.h>

namespace clf {

std::string shown_name(std::string_view name) {
  std::string quoted = fmt::format("{:?}", name);
  return quoted.size() == name.size() + 2 ? std::string(name) : quoted;
}

std::string shown_message(std::string_view message) {
  // Quotes and backslashes stay as they are, since a message may hold text that is quoted already.
  std::string shown;
  while (!message.empty()) {
    const std::string_view plain = message.substr(0, message.find_first_of("\"\\"));
    const std::string quoted = fmt::format("{:?}", plain);
    shown.append(quoted, 1, quoted.size() - 2);
    const std::string_view mark = message.substr(plain.size(), 1);
    shown += mark;
    message.remove_prefix(plain.size() + mark.size());
  }
  return shown;
}

std::string counted(size_t count, std::string_view noun) {
  return fmt::format("{} {}{}", count, noun, count == 1 ? "" : "s");
}

}  // namespace clf
