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

std::vector<std::string> matches_of(Place& place, const std::string& name) {
  if (place.find(name, Follow::no)) return {name};
  std::vector<std::string> matches;
  if (!is_pattern(name) || !place.find(parent_of(name), Follow::yes)) return matches;
  for (const NamedNode& entry : place.list(parent_of(name))) {
    if (matches_pattern(base_name(name), entry.name))
      matches.push_back(path_in(parent_of(name), entry.name));
  }
  return matches;
}

std::vector<std::string> missing_parents(Place& place, const std::string& path) {
  std::vector<std::string> missing;
  for (std::string above = parent_of(path); !place.find(above, Follow::yes);
       above = parent_of(above)) {
    if (above == parent_of(above)) throw system_error(place.shown(above), ENOENT);
    missing.insert(missing.begin(), above);
  }
  return missing;
}

std::vector<std::string> make_parents(Place& place, const std::string& path) {
  std::vector<std::string> missing = missing_parents(place, path);
  for (const std::string& directory : missing) {
    if (!place.find(directory, Follow::yes)) place.make_directory(directory, masked_mode(0777));
    place.sync_directory(parent_of(directory));
  }
  return missing;
}

std::vector<NamedNode> walk(Place& place, const std::string& top, const std::string& except) {
  std::vector<NamedNode> found;
  if (std::optional<Node> node = place.find(top, Follow::no))
    found.push_back({top, std::move(*node)});
  for (size_t i = 0; i < found.size(); ++i) {
    if (!found[i].node.is_directory()) continue;
    for (NamedNode& entry : place.list(found[i].name)) {
      entry.name = path_in(found[i].name, entry.name);
      if (entry.name != except && entry.name != set_aside_directory)
        found.push_back(std::move(entry));
    }
  }
  return found;
}

std::string shown_list(const Place& place, const std::vector<std::string>& paths) {
  constexpr size_t most_shown = 20;
  std::string text;
  for (size_t i = 0; i < paths.size() && i < most_shown; ++i)
    text += (i == 0 ? "" : ", ") + place.shown(paths[i]);
  if (paths.size() > most_shown) text += fmt::format(" and {} more", paths.size() - most_shown);
  return text;
}

void report_files(const Place& place, const std::vector<std::string>& paths,
                  const std::string& text) {
  if (!paths.empty()) report(text + shown_list(place, paths));
}

}  // namespace clf
