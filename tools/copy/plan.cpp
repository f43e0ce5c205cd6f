#include "tools/copy/plan.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cerrno>
#include <filesystem>

#include "tools/copy/paths.hpp"
#include "tools/terminal/output.hpp"

namespace clf {
namespace {

// For a node at the step's source and one at its target. A mount shows the service's ids as inode
// numbers, and those are 64 random bits.
bool are_same(const CopyStep& step, const Node& source, const Node& target) {
  return step.from.place == step.to.place ? source.identity == target.identity
                                          : source.id() == target.id();
}

bool goes_into_itself(const CopyStep& directory) {
  Location above = directory.to;
  if (!above.find(Follow::yes)) above.path = parent_of(above.path);
  if (!above.find(Follow::yes)) return false;
  for (above.path = above.place->real_path(above.path);; above.path = parent_of(above.path)) {
    const std::optional<Node> node = above.find(Follow::no);
    if (node && are_same(directory, directory.node, *node)) return true;
    if (above.path == "/") return false;
  }
}

// What is at `target`. To write through a link, a rename must aim at what it leads to.
std::optional<Node> find_target(Location& target, bool write_through, const Place& local) {
  std::optional<Node> old = target.find(Follow::no);
  if (!write_through || !old || old->type != Node::Type::link) return old;
  // A local link may have been made ahead, for a file that is to lie elsewhere. A loop throws.
  if (!target.find(Follow::yes)) {
    if (target.place != &local) return old;
    target.path = std::filesystem::path(parent_of(target.path)) / old->link_target;
    return find_target(target, true, local);
  }
  target.path = target.place->real_path(target.path);
  return target.find(Follow::no);
}

[[noreturn]] void refuse(Code code, const CopyStep& step, std::string_view cause) {
  throw Error(code,
              fmt::format("cannot copy {} to {}: {}", step.from.shown(), step.to.shown(), cause));
}

}  // namespace

Location Location::operator/(const std::string& name) const {
  return {place, path_in(path, name)};
}

CopyPlan::CopyPlan(const CopyOptions& options, Place& local, const std::string& service_directory,
                   Failure fail)
    : options_(options),
      local_(local),
      service_directory_(local.find(service_directory, Follow::yes)),
      fail_(std::move(fail)) {}

void CopyPlan::add(size_t operand, const Location& from, const Location& to) {
  try {
    add_operand({.operand = operand, .from = from, .to = to});
  } catch (const Error& error) {
    fail_(operand, error);
  }
}

void CopyPlan::add_operand(CopyStep step) {
  if (options_.move && step.from.path.ends_with('/')) {
    const Location bare =
        Location{step.from.place, parent_of(step.from.path)} / base_name(step.from.path);
    if (const auto node = bare.find(Follow::no); node && !node->is_directory())
      throw system_error(step.from.shown(), ENOTDIR);
  }
  const bool follow = options_.follow_links || !options_.recursive || step.from.path.ends_with('/');
  const std::optional<Node> node = step.from.find(follow ? Follow::yes : Follow::no);
  if (!node) throw system_error(step.from.shown(), ENOENT);
  step.node = *node;
  if (node->is_directory() && !options_.recursive)
    throw Error(Code::is_a_directory, step.from.shown() + " is a directory; use -r to copy it");
  if (node->is_directory() && !options_.staging && goes_into_itself(step))
    refuse(Code::invalid_argument, step, "a directory cannot go into itself");
  if (!node->is_directory() && step.to.path.ends_with('/'))
    refuse(Code::not_a_directory, step, "no such directory");

  const bool write_through = node->type != Node::Type::link && !options_.move;
  step.to_stream = write_through && !node->is_directory() && step.to.place == &local_ &&
                   is_local_stream(step.to.path);
  if ((step.to_stream || node->type == Node::Type::stream) && (options_.verify || options_.move))
    refuse(Code::invalid_argument, step, "a pipe or a device can be neither verified nor moved");
  if (step.to_stream) return steps_.push_back(std::move(step));
  const std::optional<Node> old = find_target(step.to, write_through, local_);
  if (options_.move && node->is_directory() && old && old->is_directory() &&
      !step.to.place->list(step.to.path).empty()) {
    throw system_error(step.to.shown(), ENOTEMPTY);
  }
  add_step(std::move(step), old);
}

void CopyPlan::add_step(CopyStep step, const std::optional<Node>& old) {
  const bool directory = step.node.is_directory();
  if (old && old->is_directory() != directory)
    throw system_error("cannot write " + step.to.shown(), directory ? ENOTDIR : EISDIR);
  if (old && replaces_itself(step, *old)) {
    if (options_.staging) return;
    refuse(Code::invalid_argument, step, "they are the same file");
  }
  // It may be the other name of another job's input.
  if (options_.returning && step.node.type == Node::Type::link && old &&
      old->type == Node::Type::file)
    refuse(Code::exists, step, "a link would replace the file");
  if (old && old->type == Node::Type::file && !options_.force)
    step.to.place->check_writable(step.to.path);
  if (old && old->type != Node::Type::link) step.old = old;
  if (options_.move && is_service_directory(step))
    refuse(Code::busy, step, "it is the service's own directory");

  // Directories of one name merge, except in a move.
  const std::pair name(step.to.place,
                       (std::filesystem::path(step.to.path) / "").lexically_normal().string());
  const auto [taken, fresh] = taken_.emplace(name, directory);
  if (!fresh && !options_.returning && (!directory || !taken->second || options_.move))
    refuse(Code::exists, step, "that would replace what was just copied");
  steps_.push_back(step);
  if (directory) add_entries(step);
}

void CopyPlan::add_entries(const CopyStep& directory) {
  std::vector<NamedNode> entries = directory.from.place->list(directory.from.path);
  being_walked_.push_back(directory.node.identity);
  for (NamedNode& entry : entries) {
    if (options_.returning &&
        !options_.returning->paths.contains(path_in(directory.from.path, entry.name)))
      continue;
    CopyStep step{directory.operand, directory.from / entry.name, directory.to / entry.name,
                  std::move(entry.node)};
    try {
      if (step.node.type == Node::Type::link && options_.follow_links)
        step.node = followed(step.from, step.node);
      if (step.node.type == Node::Type::stream)
        refuse(Code::unsupported, step, "clf has no pipes, sockets or devices");
      if (is_service_directory(step) && !options_.move) {
        report(fmt::format("leaving out {}, the service's own directory", step.from.shown()));
        continue;
      }
      const bool write_through = options_.returning && step.node.type != Node::Type::link;
      const auto old = directory.old ? find_target(step.to, write_through, local_) : std::nullopt;
      if (old && old->type == Node::Type::stream)
        refuse(Code::exists, step, "a pipe, a socket or a device is in the way");
      add_step(std::move(step), old);
    } catch (const Error& error) {
      fail_(directory.operand, error);
    }
  }
  being_walked_.pop_back();
}

// A link that leads nowhere, or to a directory that it lies in, stays a link.
Node CopyPlan::followed(const Location& link, Node node) const {
  try {
    std::optional<Node> end = link.find(Follow::yes);
    if (end && std::ranges::count(being_walked_, end->identity) == 0) return std::move(*end);
  } catch (const Error& error) {
    if (error.code() == Code::access_denied || ends_all_work(error)) throw;
  }
  return node;
}

// Also if a link would take the place of the file that it leads to.
bool CopyPlan::replaces_itself(const CopyStep& step, const Node& old) const {
  const bool link = step.node.type == Node::Type::link && old.type == Node::Type::file;
  return are_same(step, link ? followed(step.from, step.node) : step.node, old);
}

bool CopyPlan::is_service_directory(const CopyStep& step) const {
  return step.from.place == &local_ && service_directory_ &&
         step.node.identity == service_directory_->identity;
}

}  // namespace clf
