#include "tools/job/earlier_files.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "tools/copy/staged_mark.hpp"
#include "tools/job/file_tree.hpp"
#include "tools/terminal/output.hpp"

namespace clf {
namespace {

using Type = Inode::Type;

// Frees `path`. A file that staging has copied is deleted, or repeated jobs would fill the disks.
void vacate(Vfs& vfs, const std::string& path, const Inode& inode) {
  if (inode.type == Type::file &&
      staged_direction(inode.accessed_ns, vfs.open(path)->state().inode.modified_ns)) {
    report(fmt::format("deleting the older clf:{}, of which staging had a local copy", path));
    return vfs.remove(path, inode.type);
  }
  for (int number = 1;; ++number) {
    const std::string numbered = fmt::format("{}.{}", path, number);
    if (vfs.find(numbered, Follow::no)) continue;
    report(fmt::format("the older clf:{} is now clf:{}", path, numbered));
    return vfs.rename(path, numbered);
  }
}

// An older entry may have the name `to`, or be a file where a directory above it must be.
void move_making_room(Vfs& vfs, const std::string& from, const std::string& to) {
  for (size_t end = 0; end != std::string::npos;) {
    end = to.find('/', end + 1);
    const std::string path = to.substr(0, end);
    const std::optional<Inode> inode = vfs.find(path, Follow::no);
    if (inode && (path == to || !inode->is_directory())) vacate(vfs, path, *inode);
  }
  make_parents(vfs, to);
  vfs.rename(from, to);
}

bool is_free(Vfs& vfs, const std::string& path) {
  try {
    return !vfs.find(path, Follow::no);
  } catch (const Error& error) {
    if (error.code() != Code::not_a_directory) throw;
    return false;
  }
}

void restore(Vfs& vfs, const NamedInode& hidden, const std::vector<NameClaim>& running) {
  if (hidden.inode.is_directory()) {
    if (vfs.list(hidden.name).empty()) vfs.remove(hidden.name, Type::directory);
    return;
  }
  const std::string path = hidden.name.substr(hidden_directory.size());
  if (std::ranges::any_of(running, [&](const NameClaim& claim) { return claim.covers(path); }))
    return;
  move_making_room(vfs, hidden.name,
                   is_free(vfs, path) ? path : std::string(set_aside_directory) + path);
}

}  // namespace

std::string set_aside(Vfs& vfs, const std::string& path) {
  std::string aside = std::string(set_aside_directory) + path;
  move_making_room(vfs, path, aside);
  return aside;
}

void hide(Vfs& vfs, const std::string& path) {
  move_making_room(vfs, path, std::string(hidden_directory) + path);
}

void restore_hidden(Vfs& vfs, const std::vector<NameClaim>& running) {
  const std::vector<NamedInode> hidden = walk(vfs, std::string(hidden_directory));
  if (hidden.empty()) return;
  for (auto entry = hidden.rbegin(); entry != hidden.rend(); ++entry) {
    try {
      restore(vfs, *entry, running);
    } catch (const Error& error) {
      if (is_service_outage(error)) throw;
      report(error.within("cannot put back clf:" + entry->name).what());
    }
  }
  const std::string top(set_aside_directory);
  if (vfs.list(top).empty()) vfs.remove(top, Type::directory);
}

}  // namespace clf
