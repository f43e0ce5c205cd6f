#include "storage_service/config/mount_table.hpp"

#include <algorithm>
#include <deque>
#include <filesystem>
#include <fstream>
#include <sstream>

namespace clf {
namespace {

namespace fs = std::filesystem;

constexpr int max_links = 40;  // As in Linux.

// The kernel writes blanks, line ends and backslashes as a backslash and three octal digits.
std::string unescaped(std::string field) {
  for (size_t at = 0; (at = field.find('\\', at)) != std::string::npos; ++at) {
    field.replace(at, 4, 1, static_cast<char>(std::stoi(field.substr(at + 1, 3), nullptr, 8)));
  }
  return field;
}

bool lies_in(const std::string& path, const std::string& directory) {
  return directory == "/" || path == directory || path.starts_with(directory + "/");
}

// Unlike realpath, it follows a link to a file that is yet to be made, and takes the rest as it
// stands where a directory cannot be read: the service may be within reach though the mount is not.
std::optional<fs::path> without_links(const fs::path& name, bool follow) {
  std::error_code error;
  fs::path done = name.is_absolute() ? "/" : fs::current_path(error);
  if (error) return std::nullopt;
  std::deque<fs::path> rest(name.begin(), name.end());
  bool readable = true;
  for (int links = 0; !rest.empty();) {
    const fs::path step = std::move(rest.front());
    rest.pop_front();
    if (step.empty() || step == ".") continue;
    done = step == ".." ? done.parent_path() : done / step;
    if (!readable || step == ".." || step == "/" || (rest.empty() && !follow)) continue;
    const fs::path target = fs::read_symlink(done, error);
    if (error) {
      readable = error == std::errc::invalid_argument;
      continue;
    }
    if (++links > max_links) return std::nullopt;
    done = done.parent_path();
    rest.insert(rest.begin(), target.begin(), target.end());
  }
  return done;
}

}  // namespace

MountTable::MountTable() {
  std::stringstream table;
  table << std::ifstream("/proc/self/mountinfo").rdbuf();
  const std::string separator_and_type = " - fuse." + std::string(mount_subtype) + " ";
  if (table.view().find(separator_and_type) == std::string_view::npos) return;

  for (std::string line; std::getline(table, line);) {
    Mount mount;
    std::string device;
    std::istringstream(line) >> mount.id >> mount.parent >> device >> mount.root >> mount.point;
    if (const size_t type = line.find(separator_and_type); type != std::string::npos) {
      std::istringstream(line.substr(type + separator_and_type.size())) >> mount.config_path;
    }
    for (std::string* path : {&mount.root, &mount.point, &mount.config_path}) {
      *path = unescaped(std::move(*path));
    }
    mounts_.push_back(std::move(mount));
  }
}

// Descends as the kernel does, for a mount hides those that were there before it.
std::optional<MountedPath> MountTable::find(const std::string& path) const {
  std::vector<const Mount*> above;
  for (const Mount& mount : mounts_) {
    if (lies_in(path, mount.point)) above.push_back(&mount);
  }
  std::ranges::stable_sort(above, {}, [](const Mount* mount) { return mount->point.size(); });
  if (above.empty()) return std::nullopt;
  const Mount* top = above.front();
  while (true) {
    const auto next = std::ranges::find_if(
        above, [&](const Mount* mount) { return mount != top && mount->parent == top->id; });
    if (next == above.end()) break;
    top = *next;
  }
  if (top->config_path.empty()) return std::nullopt;
  const std::string inside = (top->root == "/" ? "" : top->root) + path.substr(top->point.size());
  return MountedPath{top->config_path, inside.empty() ? "/" : inside, top->point};
}

std::optional<MountedPath> MountTable::resolve(const std::string& name, bool follow) const {
  if (mounts_.empty() || name.empty()) return std::nullopt;
  const std::optional<fs::path> path = without_links(name, follow);
  auto found = path ? find(*path) : std::nullopt;
  // A trailing slash is kept, since it says that the name must be a directory.
  if (found && name.ends_with('/')) found->path += '/';
  return found;
}

}  // namespace clf
