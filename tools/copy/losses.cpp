#include "tools/copy/losses.hpp"

#include <fmt/core.h>
#include <sys/stat.h>
#include <sys/xattr.h>

#include <algorithm>
#include <sstream>

#include "tools/terminal/output.hpp"

namespace clf {
namespace {

// Counts ACLs, but not the security labels that the system gives every file.
bool has_extended_attributes(const std::string& path) {
  std::string names(std::max<ssize_t>(0, ::listxattr(path.c_str(), nullptr, 0)), '\0');
  if (names.empty() || ::listxattr(path.c_str(), names.data(), names.size()) <= 0) return false;
  std::istringstream list(names);
  for (std::string name; std::getline(list, name, '\0');) {
    if (name.starts_with("user.") || name.starts_with("system.posix_acl") ||
        name == "security.capability")
      return true;
  }
  return false;
}

}  // namespace

void CopyLosses::note(const CopyStep& step) {
  if (step.to_stream || step.inode.type == Inode::Type::link) return;
  const bool file = step.inode.type == Inode::Type::file;
  if (step.old && !step.inode.is_directory() && step.old->links > 1)
    add("the other hard links to a replaced file keep its old bytes", step.to);
  // Staging loses nothing: an input's local original stays, and an output has only clf's
  // attributes.
  if (!options_.preserve || options_.staging) return;
  if (file && (step.inode.mode & (S_ISUID | S_ISGID)) != 0)
    add("set-user-ID and set-group-ID bits are not kept", step.from);
  if (file && step.inode.links > 1)
    add("hard links are not kept, so each name becomes a copy", step.from);
  if (step.from.vfs == &local_ && has_extended_attributes(step.from.path))
    add("extended attributes and ACLs are not kept", step.from);
  if (step.to.vfs != &local_ || !file) return;
  constexpr int64_t coarsest_time_ns = 2'000'000'000;
  const Inode copy = step.to.find(Follow::no).value_or(step.inode);
  if (((copy.mode ^ step.inode.mode) & 0777) != 0 ||
      std::abs(copy.modified_ns / coarsest_time_ns - step.inode.modified_ns / coarsest_time_ns) > 1)
    add("the file system does not keep the mode or the time", step.to);
}

void CopyLosses::add(std::string_view what, const Location& file) {
  const MutexLock lock(mutex_);
  Loss& loss = losses_[what];
  if (loss.files++ == 0) loss.first_file = file.shown();
}

void CopyLosses::report_all() {
  const MutexLock lock(mutex_);
  for (const auto& [what, loss] : losses_) {
    report(fmt::format("warning: {}: {}{}", what, loss.first_file,
                       loss.files > 1 ? fmt::format(" and {} more", loss.files - 1) : ""));
  }
}

}  // namespace clf
