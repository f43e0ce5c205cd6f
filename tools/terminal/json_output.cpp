#include "tools/terminal/json_output.hpp"

#include <fmt/format.h>

namespace clf {

void print_json(const Json& json) {
  fmt::print("{}\n", json.dump(2, ' ', /*ensure_ascii=*/true, Json::error_handler_t::replace));
}

void put_name(Json& object, const std::string& key, const std::string& name) {
  const Json& text = object[key] = name;
  if (text.dump(-1, ' ', false, Json::error_handler_t::ignore) ==
      text.dump(-1, ' ', false, Json::error_handler_t::replace)) {
    return;
  }
  std::string hex;
  for (const unsigned char byte : name) hex += fmt::format("{:02x}", byte);
  object[key + "_hex"] = hex;
}

}  // namespace clf
