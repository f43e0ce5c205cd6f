// What an I/O server is told about real files when it starts.
#pragma once

#include <functional>
#include <string>
#include <vector>

namespace clf {

struct BackingOptions {
  std::vector<std::string> served;  // As Config::served.
  std::function<bool()> serves_all = [] { return false; };
  std::string config_directory;  // Free of links. It names the host's PendingFilter.
};

}  // namespace clf
