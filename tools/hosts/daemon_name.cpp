#include "tools/hosts/daemon_name.hpp"

#include <fmt/core.h>

#include <cstdlib>

namespace clf {

std::optional<DaemonName> DaemonName::of_folder(const std::string& name) {
  DaemonName daemon = manager();
  if (name.starts_with("io-")) daemon = server(std::atoi(&name[3]));
  if (name.starts_with("cache-")) daemon = cache(std::atoi(&name[6]));
  return daemon.index >= 0 && daemon.folder() == name ? std::optional(daemon) : std::nullopt;
}

std::string DaemonName::folder() const {
  return is_manager() ? role : fmt::format("{}-{}", role, index);
}

std::string DaemonName::title() const {
  if (is_manager()) return "the metadata manager";
  return fmt::format("{} {}", is_cache() ? "cache manager" : "I/O server", index);
}

}  // namespace clf
