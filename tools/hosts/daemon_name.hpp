// Identifies a daemon within its service, by role and index.
#pragma once

#include <optional>
#include <set>
#include <string>
#include <tuple>

namespace clf {

struct DaemonName {
  std::string role;  // "metadata", "io" or "cache".
  int index = 0;

  static DaemonName manager() { return {"metadata", 0}; }
  static DaemonName server(int index) { return {"io", index}; }
  static DaemonName cache(int index) { return {"cache", index}; }
  // The reverse of folder().
  static std::optional<DaemonName> of_folder(const std::string& name);

  bool is_manager() const { return role == "metadata"; }
  bool is_cache() const { return role == "cache"; }
  // "metadata", "io-3" or "cache-1".
  std::string folder() const;
  // "the metadata manager", "I/O server 3" or "cache manager 1".
  std::string title() const;

  bool operator<(const DaemonName& other) const {
    return std::tie(role, index) < std::tie(other.role, other.index);
  }
};

using Daemons = std::set<DaemonName>;

}  // namespace clf
