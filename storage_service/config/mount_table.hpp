// Tells which local paths lie under a `clf mount`, from the kernel's table of mounts.
#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace clf {

// Such a mount has the type "fuse.clf", and the path of its clf.conf for a source.
inline constexpr std::string_view mount_subtype = "clf";

struct MountedPath {
  std::string config_path;
  std::string path;  // Within clf.
  std::string mount_point;
};

class MountTable {
 public:
  // The mounts that this process sees now. Without /proc there are none.
  MountTable();

  // `path` is absolute, and has no link, "." or "..". No file system is asked.
  std::optional<MountedPath> find(const std::string& path) const;
  // For any name, which need not exist. A link in its last place is followed if `follow`. Where
  // clf is not mounted at all, no file system is asked.
  std::optional<MountedPath> resolve(const std::string& name, bool follow) const;

 private:
  struct Mount {
    std::string id;
    std::string parent;
    std::string root;  // Not "/" for a bind mount of a part.
    std::string point;
    std::string config_path;  // Empty for another file system.
  };

  std::vector<Mount> mounts_;  // Empty if none is clf's.
};

}  // namespace clf
