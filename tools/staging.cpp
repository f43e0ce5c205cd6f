#include "tools/staging.hpp"

#include <fmt/core.h>
#include <fnmatch.h>
#include <unistd.h>

#include <cerrno>
#include <filesystem>

#include "tools/commands.hpp"
#include "tools/copy_run.hpp"
#include "tools/output.hpp"
#include "tools/paths.hpp"
#include "tools/signals.hpp"
#include "tools/staged_files.hpp"

namespace clf {
namespace {

namespace fs = std::filesystem;

constexpr std::string_view separator = "=clf:";

// As clf reads a name: from the root, above which there is nothing.
std::string rooted(const std::string& name) {
  std::string path = fs::path("/" + name).lexically_normal();
  if (path.size() > 1 && path.ends_with('/')) path.pop_back();
  return path;
}

// The name in clf of a path that is spelt absolute instead of relative, or the reverse.
std::string other_name_of(const fs::path& path) {
  if (path.is_relative()) return rooted(fs::current_path() / path);
  // The shell's spelling of the working directory may lead through links.
  const char* logical = std::getenv("PWD");
  for (const fs::path& base : {fs::current_path(), fs::path(logical != nullptr ? logical : "")}) {
    std::error_code failure;
    const fs::path relative = path.lexically_normal().lexically_relative(base);
    if (!relative.empty() && *relative.begin() != ".." && fs::equivalent(base, ".", failure))
      return rooted(relative);
  }
  return "";
}

bool is_pattern(const std::string& name) {
  return base_name(name).find_first_of("*?[") != std::string::npos;
}

void check_access(const std::string& path, int access) {
  if (::access(path.c_str(), access) != 0) throw system_error(path, errno);
}

// The directories above `path` that do not exist, outermost first.
std::vector<std::string> missing_parents(Place& place, const std::string& path) {
  std::vector<std::string> missing;
  for (std::string above = parent_of(path); !place.find(above, Follow::yes);
       above = parent_of(above)) {
    if (above == parent_of(above)) throw system_error(place.shown(above), ENOENT);
    missing.insert(missing.begin(), above);
  }
  return missing;
}

// Returns those that it made.
std::vector<std::string> make_parents(Place& place, const std::string& path) {
  std::vector<std::string> missing = missing_parents(place, path);
  for (const std::string& directory : missing) {
    if (!place.find(directory, Follow::yes)) place.make_directory(directory, masked_mode(0777));
    place.sync_directory(parent_of(directory));
  }
  return missing;
}

void check_output(const std::string& path) {
  const auto local = local_place();
  const std::optional<Node> old = local->find(path, Follow::yes);
  if (old && old->is_directory()) return check_access(path, W_OK | X_OK);
  const std::vector<std::string> missing = missing_parents(*local, path);
  check_access(parent_of(missing.empty() ? path : missing.front()), W_OK | X_OK);
}

// `name` itself if it exists, or else what it matches.
std::vector<std::string> matches_of(Place& place, const std::string& name) {
  if (place.find(name, Follow::no)) return {name};
  std::vector<std::string> matches;
  if (!is_pattern(name) || !place.find(parent_of(name), Follow::yes)) return matches;
  for (const NamedNode& entry : place.list(parent_of(name))) {
    if (::fnmatch(base_name(name).c_str(), entry.name.c_str(), FNM_PERIOD) == 0)
      matches.push_back(path_in(parent_of(name), entry.name));
  }
  return matches;
}

}  // namespace

JobFiles::JobFiles(const Arguments& arguments)
    : private_service_(!arguments.has("data")), staged_(std::make_shared<StagedFiles>()) {
  for (const bool in : {true, false}) {
    const std::string option = (in ? stage_in_option : stage_out_option).name;
    for (const std::string& text : arguments.values(option)) {
      try {
        const Item item = parse(text, in);
        in ? check_access(item.local, R_OK) : check_output(item.local);
        refuse_clash(item, in);
        (in ? inputs_ : outputs_).push_back(item);
      } catch (const Error& error) {
        throw error.within("--" + option);
      }
    }
  }
}

// Whether two local files would get one name in clf. Directories merge only where the user has
// named the place.
bool JobFiles::clash(const Item& outer, const Item& inner, bool inputs) {
  if (!path_in(inner.name, "").starts_with(path_in(outer.name, ""))) return false;
  const bool nested = inner.name != outer.name;
  std::error_code absent;
  const fs::path twin = nested ? outer.local / fs::path(inner.name).lexically_relative(outer.name)
                               : fs::path(outer.local);
  if (fs::equivalent(twin, inner.local, absent) ||
      fs::weakly_canonical(fs::absolute(twin) / "", absent) ==
          fs::weakly_canonical(fs::absolute(inner.local) / "", absent)) {
    return false;
  }
  if (outer.implied && inner.implied) return !nested || fs::exists(twin, absent);
  return inputs && !nested && !fs::is_directory(inner.local, absent);
}

void JobFiles::refuse_clash(const Item& item, bool in) const {
  for (const std::vector<Item>* items : {&inputs_, &outputs_}) {
    for (const Item& other : *items) {
      if (!clash(other, item, in) && !clash(item, other, in)) continue;
      throw Error(Code::exists, fmt::format("{} and {} would meet at clf:{}", other.local,
                                            item.local, std::max(item.name, other.name)));
    }
  }
}

JobFiles::Item JobFiles::parse(const std::string& text, bool in) {
  const size_t split = text.find(separator);
  const std::string local = text.substr(0, split);
  const bool reversed = has_prefix(text) && (in || split != std::string::npos);
  if (local.empty() || reversed) {
    throw Error(Code::invalid_argument,
                fmt::format("\"{}\" is neither a local PATH nor PATH=clf:NAME", text));
  }
  if (split != std::string::npos) {
    std::error_code absent;
    const bool into = in && (text.ends_with('/') || text.ends_with(separator)) &&
                      !fs::is_directory(local, absent);
    return {.local = local,
            .name = rooted(text.substr(split + separator.size()) + (into ? base_name(local) : "")),
            .named = true};
  }
  if (!has_prefix(text))
    return {
        .local = text, .name = rooted(text), .other_name = other_name_of(text), .implied = true};
  const std::string name = rooted(without_prefix(text));
  return {.local = "./" + base_name(name), .name = name};
}

void JobFiles::copy_in(const std::string& config_path, bool all) {
  staged_->note_start_of_job();
  if (inputs_.empty()) return;
  const auto client = std::make_shared<Client>(config_path);
  const auto place = clf_place(client);
  // One at a time, since an input may lie in another.
  for (Item& item : inputs_) {
    // The root cannot be a link, so the working directory's absolute name is.
    if (all && item.other_name == "/") std::swap(item.name, item.other_name);
    make_parents(*place, item.name);
    // A link that a killed job has left must not lead this copy over another file.
    if (const auto old = place->find(item.name, Follow::no); old && old->type == Node::Type::link)
      place->remove(item.name, old->type);
    if (!run_copies(
            client, {{item.local, "clf:" + item.name}},
            {.recursive = true, .follow_links = true, .preserve = true, .staged = staged_.get()})) {
      throw Error(Code::io, "cannot stage in " + item.local);
    }
  }
  for (const Item& item : inputs_) {
    if (all && !item.other_name.empty()) add_other_name(*place, item.name, item.other_name);
  }
}

void JobFiles::add_other_name(Place& place, const std::string& name, const std::string& other) {
  const std::optional<Node> old = place.find(other, Follow::no);
  if (old && old->type != Node::Type::link) {
    const Node input = place.find(name, Follow::yes).value_or(Node{});
    if (old->identity == input.identity) return;
    if (old->is_directory() && input.is_directory()) {
      for (const NamedNode& entry : place.list(name)) {
        const std::string inner = path_in(name, entry.name);
        if (!path_in(other, "").starts_with(inner + "/"))
          add_other_name(place, inner, path_in(other, entry.name));
      }
    } else {
      report(fmt::format("the input is clf:{}; clf:{} exists already, and stays as it is", name,
                         other));
    }
    return;
  }
  if (old) place.remove(other, old->type);
  for (std::string& directory : make_parents(place, other))
    scaffold_.push_back(std::move(directory));
  place.make_link(other, fs::path(name).lexically_relative(parent_of(other)));
  scaffold_.push_back(other);
}

// What the job has put in their place, or into them, stays.
void JobFiles::remove_other_names(Place& place) {
  for (; !scaffold_.empty(); scaffold_.pop_back()) {
    const std::string& path = scaffold_.back();
    const std::optional<Node> node = place.find(path, Follow::no);
    if (node && (node->is_directory() ? place.list(path).empty() : node->type == Node::Type::link))
      place.remove(path, node->type);
  }
}

// In the order in which to copy them. In a shared service the other name may be another job's.
std::vector<std::string> JobFiles::names_of(Place& place, const Item& output) const {
  const std::string& other = output.other_name;
  const auto other_exists = [&] { return !other.empty() && !matches_of(place, other).empty(); };
  if (matches_of(place, output.name).empty()) {
    if (!other_exists()) throw system_error("clf:" + output.name, ENOENT);
    return {other};
  }
  const bool within_other = path_in(output.name, "").starts_with(path_in(other, ""));
  if (private_service_ && !within_other && other_exists()) return {other, output.name};
  return {output.name};
}

std::vector<CopyRequest> JobFiles::requests_for(Place& place, const Item& output,
                                                const std::string& name) {
  std::vector<CopyRequest> requests;
  std::error_code absent;
  for (const std::string& match : matches_of(place, name)) {
    const std::string directory = output.named ? output.local : parent_of(output.local);
    const bool into =
        match != name ||
        (output.named && (output.local.ends_with('/') || fs::is_directory(output.local, absent)) &&
         !place.find(match, Follow::yes).value_or(Node{}).is_directory());
    requests.push_back(
        {"clf:" + match, into ? path_in(directory, base_name(match)) : output.local});
    make_parents(*local_place(), requests.back().to);
  }
  return requests;
}

bool JobFiles::copy_out(const std::string& config_path) {
  if (outputs_.empty() && scaffold_.empty()) return true;
  bool complete = true;
  try {
    const auto client = std::make_shared<Client>(config_path);
    const auto place = clf_place(client);
    remove_other_names(*place);
    const int signals = signals_noted();
    for (const Item& output : outputs_) {
      staged_->note_next_output();
      try {
        for (const std::string& name : names_of(*place, output)) {
          complete &= run_copies(client, requests_for(*place, output, name),
                                 {.recursive = true,
                                  .preserve = true,
                                  .force = true,
                                  .sync = true,
                                  .staged = staged_.get(),
                                  .returning = true,
                                  .ignored_signals = signals});
        }
      } catch (const Error& error) {
        if (ends_all_work(error) || signals_noted() != signals) throw;
        report(error.within("cannot stage out " + output.local).what());
        complete = false;
      }
    }
  } catch (...) {
    report(current_error().within("cannot stage out").what());
    return outputs_.empty();
  }
  return complete;
}

}  // namespace clf
