#include "storage_service/metadata/drain_entry.hpp"

#include <algorithm>

#include "storage_service/site/real_paths.hpp"

namespace clf {

using Type = DrainEntry::Type;
using State = ResolvedPath::State;

namespace {

std::vector<uint64_t> namesakes(const DrainEntries& entries, const std::string& path) {
  const std::string ending = "/" + last_name_of(path);
  std::vector<uint64_t> directories;
  for (const DrainEntry& entry : entries) {
    for (const QueuedName* name : {&entry.name, &entry.to}) {
      if (name->path != path && name->path.ends_with(ending))
        directories.push_back(name->directory);
    }
  }
  return directories;
}

}  // namespace

// Follows the file back through the renames that bring it to the path.
Resolution resolve(const DrainEntries& entries, const std::string& path) {
  Resolution found{{.queue_empty = entries.empty()}};
  ResolvedPath& resolved = found.resolved;
  const std::string* name = &path;
  for (auto entry = entries.rbegin(); entry != entries.rend(); ++entry) {
    if (entry->type == Type::rename && entry->to.path == *name) {
      name = &entry->name.path;
      resolved = {.state = State::renamed,
                  .real_path = *name,
                  .inode = entry->name.inode,
                  .queue_empty = false};
      found.entry = &*entry;
    } else if (entry->type != Type::unbegun && entry->name.path == *name) {
      resolved = {.state = State::absent, .queue_empty = false};
      if (entry->is_file()) {
        resolved = {State::buffered,
                    drain_target_of(entry->file),
                    entry->file.identity.inode,
                    entry->file,
                    entry->type == Type::sealed_file,
                    std::nullopt,
                    false};
      }
      found.entry = &*entry;
      break;
    }
  }
  if (resolved.state == State::current) resolved.namesakes = namesakes(entries, path);
  return found;
}

std::vector<DrainEntry*> unblocked(DrainEntries& entries) {
  std::vector<DrainEntry*> found;
  for (DrainEntry& entry : entries) {
    if (entry.is_change() ? &entry == &entries.front() : entry.type != Type::open_file)
      found.push_back(&entry);
    if (entry.is_change()) break;
  }
  return found;
}

std::vector<DrainEntry*> awaited(DrainEntries& entries, DrainScope scope, const std::string& path,
                                 uint64_t last) {
  const auto in_scope = [&](const QueuedName& name) {
    return !name.path.empty() &&
           (scope == DrainScope::directory ? directory_of(name.path) : name.path) == path;
  };
  std::vector<DrainEntry*> found;
  bool all = scope == DrainScope::all;
  for (auto entry = entries.rbegin(); entry != entries.rend(); ++entry) {
    if (entry->number > last) continue;
    if (all || in_scope(entry->name) || in_scope(entry->to) ||
        (entry->is_change() && !found.empty())) {
      found.push_back(&*entry);
      all |= entry->is_change();
    }
  }
  std::reverse(found.begin(), found.end());
  return found;
}

void add_filter_bits(const DrainEntry& entry, std::vector<PendingFilter::Bit>& bits) {
  if (entry.is_change()) bits.push_back(PendingFilter::change_bit());
  for (const QueuedName* name : {&entry.name, &entry.to}) {
    if (name->path.empty()) continue;
    bits.push_back(PendingFilter::name_bit(last_name_of(name->path)));
    bits.push_back(PendingFilter::directory_bit(name->directory));
  }
}

}  // namespace clf
