#include "tools/local_results.hpp"

#include <fcntl.h>
#include <fmt/core.h>

#include <algorithm>

#include "rdma_transport/descriptor.hpp"
#include "tools/paths.hpp"

namespace clf {

LocalResults::LocalResults(const std::string& service_directory)
    : service_directory_(real_local_path(service_directory)) {}

void LocalResults::watch(const std::string& path) {
  scan(real_local_path(path), false, before_);
}

// Outputs are written through links, so this follows them. It goes through only one on each way,
// and behind it stays on one file system, since a link may lead anywhere. A file that it misses
// counts as new.
void LocalResults::scan(const std::string& path, bool behind_link, Tree& tree) const {
  try {
    const std::optional<Node> node = place_->find(path, Follow::no);
    if (!node || path == service_directory_ || !tree.emplace(path, *node).second ||
        !node->is_directory())
      return;
    for (const NamedNode& entry : place_->list(path)) {
      const std::string inner = path_in(path, entry.name);
      if (entry.node.type == Node::Type::link) {
        const std::string end = real_local_path(inner);
        if (!behind_link && !is_within(path, end)) scan(end, true, tree);
      } else if (!entry.node.is_directory()) {
        tree.emplace(inner, entry.node);
      } else if (!behind_link || entry.node.identity.first == node->identity.first) {
        scan(inner, behind_link, tree);
      }
    }
  } catch (const Error&) {
    // If an output has to go there, its copy reports the cause.
  }
}

bool LocalResults::differs(const std::string& real_path, const Node& node) const {
  const auto old = before_.find(real_path);
  if (old == before_.end() || old->second.identity != node.identity) return true;
  return node.type == Node::Type::file &&
         (old->second.size != node.size || old->second.modified_ns != node.modified_ns);
}

bool LocalResults::was_written(const std::string& path) const {
  const std::string real = real_local_path(path);
  revalidate(real);
  Tree now;
  scan(real, false, now);
  return std::ranges::any_of(now,
                             [&](const auto& entry) { return differs(entry.first, entry.second); });
}

// Opening a file makes an NFS client ask for the size and time that other hosts have given it.
void LocalResults::revalidate(const std::string& path) const {
  const std::optional<Node> node = place_->find(path, Follow::no);
  if (node && node->type == Node::Type::file) {
    const Descriptor file(::open(path.c_str(), O_RDONLY | O_CLOEXEC));
  }
}

std::optional<std::string> LocalResults::reserve(const std::string& path, uint64_t source) {
  const std::string real = real_local_path(path);
  revalidate(real);
  const std::optional<Node> file = place_->find(real, Follow::no);
  const std::lock_guard lock(mutex_);
  if (copied_.contains({real, source})) return std::nullopt;
  const bool written = file && file->size > 0 && differs(real, *file);
  if (!written && reserved_.emplace(real, source).first->second == source) return path;
  for (int number = 1;; ++number) {
    std::string beside =
        number == 1 ? path + ".from-clf" : fmt::format("{}.from-clf.{}", path, number);
    if (!place_->find(beside, Follow::no) &&
        reserved_.emplace(real_local_path(beside), source).second)
      return beside;
  }
}

void LocalResults::note_copied(const std::string& path, uint64_t source) {
  const std::string real = real_local_path(path);
  const std::lock_guard lock(mutex_);
  copied_.emplace(real, source);
}

}  // namespace clf
