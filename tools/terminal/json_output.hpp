// What the commands print for --json: plain ASCII, whatever bytes a name holds.
#pragma once

#include <nlohmann/json.hpp>
#include <string>

#include "tools/terminal/command_line.hpp"

namespace clf {

using Json = nlohmann::ordered_json;

inline constexpr Option json_option{"json", nullptr, "print JSON"};

void print_json(const Json& json);
// JSON can hold only Unicode, so other bytes are also given in hex, as KEY_hex.
void put_name(Json& object, const std::string& key, const std::string& name);

}  // namespace clf
