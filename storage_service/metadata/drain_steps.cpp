#include "storage_service/metadata/drain_steps.hpp"

#include <fmt/core.h>

#include <climits>
#include <set>

#include "storage_service/site/real_paths.hpp"

namespace clf {
namespace {

using Action = ChangePathRequest::Action;
using Identity = std::optional<RealIdentity>;

void drop_buffers(const DrainSite& site, const RealFile& file, const Identity& drained) {
  site.subfiles(file).ask_all<DropBufferRequest>([&](size_t) { return drained; });
}

bool is_placeholder(const DrainEntry& entry, const Identity& found) {
  return found && found->inode == entry.name.inode && found->size == 0;
}

// Where a file may go whose placeholder another process has changed. The last is always free.
std::vector<std::string> spare_paths(const RealFile& file) {
  std::vector<std::string> paths{file.path + ".from-clf", drain_target_of(file) + ".from-clf"};
  if (last_name_of(paths.front()).size() > NAME_MAX) paths.erase(paths.begin());
  return paths;
}

std::string set_aside_text(const RealFile& file, const std::string& spare_path) {
  return fmt::format(
      "{} was written, replaced, renamed or deleted outside clf while it was buffered; "
      "what the MPI program wrote is in {}",
      file.path, spare_path);
}

std::string give_up(const DrainSite& site, const DrainEntry& entry, const std::string& cause) {
  const RealFile& file = entry.file;
  site.change({{}, Action::remove, drain_target_of(file)});
  drop_buffers(site, file, std::nullopt);
  if (is_placeholder(entry, site.examine(file.path))) site.change({{}, Action::remove, file.path});
  return fmt::format("{} is lost: {}", file.path, cause);
}

// Returns why a buffer can never be drained, or nothing once all are in the target.
std::string copy_buffers(const Subfiles& subfiles, const DrainHooks& hooks) {
  for (int64_t left = 1; left > 0;) {
    left = 0;
    for (const auto& [copy, loss] : subfiles.ask_all<DrainBufferRequest>()) {
      if (!loss.empty()) return loss;
      left += copy.size - copy.reached;
    }
    hooks.progress(left);
  }
  return {};
}

std::string move_into_place(const DrainSite& site, const DrainEntry& entry,
                            std::optional<int64_t> modified_ns) {
  const RealFile& file = entry.file;
  const Identity found = site.examine(file.path);
  const bool as_left = found ? is_placeholder(entry, found) : entry.name.inode == 0;
  std::string path = file.path;
  if (!as_left) {
    const std::vector<std::string> spares = spare_paths(file);
    path = site.examine(spares.front()) ? spares.back() : spares.front();
  }
  drop_buffers(site, file,
               site.change({{}, Action::rename, drain_target_of(file), path, modified_ns}));
  return as_left ? "" : set_aside_text(file, path);
}

std::string without_target(const DrainSite& site, const DrainEntry& entry) {
  const RealFile& file = entry.file;
  std::vector<std::string> paths = spare_paths(file);
  paths.insert(paths.begin(), file.path);
  for (const std::string& path : paths) {
    const Identity found = site.examine(path);
    if (!found || found->inode != file.identity.inode) continue;
    drop_buffers(site, file, found);  // An earlier attempt has renamed it.
    return path == file.path ? "" : set_aside_text(file, path);
  }
  if (!site.examine(file.path))
    throw Error(Code::not_found, "neither it nor its drain target is there");
  return give_up(site, entry, "its drain target " + drain_target_of(file) + " was deleted");
}

std::string drain_file(const DrainSite& site, const DrainEntry& entry, const DrainHooks& hooks) {
  if (!site.examine(drain_target_of(entry.file))) {
    hooks.changing_names();
    return without_target(site, entry);
  }
  const Subfiles subfiles = site.subfiles(entry.file);
  attach(subfiles, {entry.file, Proof::given});
  std::optional<int64_t> modified_ns;
  try {
    modified_ns = hooks.starting(subfiles.file_state().modified_ns);
  } catch (const Error& error) {
    if (error.code() != Code::io) throw;  // The copy tells whether a buffer is lost.
  }
  const std::string loss = copy_buffers(subfiles, hooks);
  hooks.changing_names();
  return loss.empty() ? move_into_place(site, entry, modified_ns) : give_up(site, entry, loss);
}

void remove_traces(const DrainSite& site, const RealFile& file) {
  try {
    drop_buffers(site, file, std::nullopt);
    site.change({{}, Action::remove, drain_target_of(file)});
  } catch (const Error& error) {
    // Any other cause has kept the traces from being made too.
    if (error.code() == Code::unreachable) throw;
  }
}

// While the service was down, a program without clf may have written a newer file in place.
bool is_meant(const DrainEntry& entry, const QueuedName& name, const RealIdentity& found) {
  return found.inode == name.inode &&
         (!entry.recovered || name.modified_ns == 0 || found.modified_ns == name.modified_ns);
}

// Returns why the change cannot be made, or nothing once it is.
std::string change_name(const DrainSite& site, const DrainEntry& entry) {
  const bool rename = entry.type == DrainEntry::Type::rename;
  bool examined = false;
  try {
    const Identity from = site.examine(entry.name.path);
    Identity to;
    if (rename) to = site.examine(entry.to.path);
    examined = true;
    // Whoever has replaced a file has deleted it too.
    if (!rename && (!from || from->inode != entry.name.inode)) return {};
    if (!from && to && to->inode == entry.name.inode) return {};
    if (!from || !is_meant(entry, entry.name, *from)) return "it has changed outside clf";
    if (to && !is_meant(entry, entry.to, *to)) return "the latter has changed outside clf";
    site.change({{}, rename ? Action::rename : Action::remove, entry.name.path, entry.to.path});
    return {};
  } catch (const Error& error) {
    // Before that, a refusal means that the service was started without these paths.
    if (error.code() == Code::access_denied && examined) return error.what();
    const std::set final{Code::not_found,  Code::not_a_directory, Code::is_a_directory,
                         Code::not_empty,  Code::bad_name,        Code::busy,
                         Code::unsupported};
    if (final.contains(error.code())) return error.what();
    throw;
  }
}

}  // namespace

std::string carry_out(const DrainSite& site, const DrainEntry& entry, const DrainHooks& hooks) {
  try {
    if (entry.is_file()) return drain_file(site, entry, hooks);
  } catch (const Error& error) {
    if (error.code() != Code::not_found) throw;
    // Its directory may only have been moved, or its file system unmounted.
    throw Error(error.code(), std::string(error.what()) +
                                  ". If it was deleted on purpose, create an empty file at its "
                                  "path, which gives it up");
  }
  if (!entry.is_change()) {
    remove_traces(site, entry.file);
    return {};
  }
  hooks.changing_names();
  const std::string cause = change_name(site, entry);
  if (cause.empty()) return {};
  return entry.type == DrainEntry::Type::remove
             ? fmt::format("{} was not deleted: {}", entry.name.path, cause)
             : fmt::format("{} was not renamed to {}: {}", entry.name.path, entry.to.path, cause);
}

}  // namespace clf
