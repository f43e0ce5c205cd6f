#include "tools/job/file_tree.hpp"

#include <fmt/format.h>
#include <fnmatch.h>

#include <cerrno>

#include "tools/copy/paths.hpp"
#include "tools/terminal/output.hpp"

namespace clf {

bool is_pattern(const std::string& name) {
  return base_name(name).find_first_of("*?[") != std::string::npos;
}

bool matches_pattern(const std::string& pattern, const std::string& name) {
  return ::fnmatch(pattern.c_str(), name.c_str(), FNM_PERIOD) == 0;
}

std::vector<std::string> matches_of(Vfs& vfs, const std::string& name) {
  if (vfs.find(name, Follow::no)) return {name};
  std::vector<std::string> matches;
  if (!is_pattern(name) || !vfs.find(parent_of(name), Follow::yes)) return matches;
  for (const NamedInode& entry : vfs.list(parent_of(name))) {
    if (matches_pattern(base_name(name), entry.name))
      matches.push_back(path_in(parent_of(name), entry.name));
  }
  return matches;
}

std::vector<std::string> missing_parents(Vfs& vfs, const std::string& path) {
  std::vector<std::string> missing;
  for (std::string above = parent_of(path); !vfs.find(above, Follow::yes);
       above = parent_of(above)) {
    if (above == parent_of(above)) throw system_error(vfs.shown(above), ENOENT);
    missing.insert(missing.begin(), above);
  }
  return missing;
}

std::vector<std::string> make_parents(Vfs& vfs, const std::string& path) {
  std::vector<std::string> missing = missing_parents(vfs, path);
  for (const std::string& directory : missing) {
    if (!vfs.find(directory, Follow::yes)) vfs.make_directory(directory, masked_mode(0777));
    vfs.sync_directory(parent_of(directory));
  }
  return missing;
}

std::vector<NamedInode> walk(Vfs& vfs, const std::string& top, const std::string& except) {
  std::vector<NamedInode> found;
  if (std::optional<Inode> inode = vfs.find(top, Follow::no))
    found.push_back({top, std::move(*inode)});
  for (size_t i = 0; i < found.size(); ++i) {
    if (!found[i].inode.is_directory()) continue;
    for (NamedInode& entry : vfs.list(found[i].name)) {
      entry.name = path_in(found[i].name, entry.name);
      if (entry.name != except && entry.name != set_aside_directory)
        found.push_back(std::move(entry));
    }
  }
  return found;
}

std::string shown_list(const Vfs& vfs, const std::vector<std::string>& paths) {
  constexpr size_t max_shown = 20;
  std::string text;
  for (size_t i = 0; i < paths.size() && i < max_shown; ++i)
    text += (i == 0 ? "" : ", ") + vfs.shown(paths[i]);
  if (paths.size() > max_shown) text += fmt::format(" and {} more", paths.size() - max_shown);
  return text;
}

void report_files(const Vfs& vfs, const std::vector<std::string>& paths, const std::string& text) {
  if (!paths.empty()) report(text + shown_list(vfs, paths));
}

}  // namespace clf
