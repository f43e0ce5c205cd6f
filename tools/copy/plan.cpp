#include "tools/copy/plan.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cerrno>
#include <filesystem>

#include "tools/copy/paths.hpp"
#include "tools/terminal/output.hpp"

namespace clf {
namespace {

// Whether an inode on the step's source side and one on its target side are one file. Across the
// two, ids suffice: a mount shows the service's ids as inode numbers, and those are 64 random bits.
bool are_same(const CopyStep& step, const Inode& source, const Inode& target) {
  return step.from.vfs == step.to.vfs ? source.identity == target.identity
                                      : source.id() == target.id();
}

bool copies_into_itself(const CopyStep& directory) {
  Location above = directory.to;
  if (!above.find(Follow::yes)) above.path = parent_of(above.path);
  if (!above.find(Follow::yes)) return false;
  for (above.path = above.vfs->real_path(above.path);; above.path = parent_of(above.path)) {
    const std::optional<Inode> inode = above.find(Follow::no);
    if (inode && are_same(directory, directory.inode, *inode)) return true;
    if (above.path == "/") return false;
  }
}

// What is at `target`. With `write_through`, a link there is resolved and `target` is changed.
std::optional<Inode> find_target(Location& target, bool write_through, const Vfs& local) {
  std::optional<Inode> old = target.find(Follow::no);
  if (!write_through || !old || old->type != Inode::Type::link) return old;
  // A dangling local link may be meant to put the new file elsewhere. A loop throws.
  if (!target.find(Follow::yes)) {
    if (target.vfs != &local) return old;
    target.path = std::filesystem::path(parent_of(target.path)) / old->link_target;
    return find_target(target, true, local);
  }
  target.path = target.vfs->real_path(target.path);
  return target.find(Follow::no);
}

[[noreturn]] void refuse(Code code, const CopyStep& step, std::string_view cause) {
  throw Error(code,
              fmt::format("cannot copy {} to {}: {}", step.from.shown(), step.to.shown(), cause));
}

}  // namespace

Location Location::operator/(const std::string& name) const {
  return {vfs, path_in(path, name)};
}

CopyPlan::CopyPlan(const CopyOptions& options, Vfs& local, const std::string& service_directory,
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
        Location{step.from.vfs, parent_of(step.from.path)} / base_name(step.from.path);
    if (const auto inode = bare.find(Follow::no); inode && !inode->is_directory())
      throw system_error(step.from.shown(), ENOTDIR);
  }
  const bool follow = options_.follow_links || !options_.recursive || step.from.path.ends_with('/');
  const std::optional<Inode> inode = step.from.find(follow ? Follow::yes : Follow::no);
  if (!inode) throw system_error(step.from.shown(), ENOENT);
  step.inode = *inode;
  if (inode->is_directory() && !options_.recursive)
    throw Error(Code::is_a_directory, step.from.shown() + " is a directory; use -r to copy it");
  if (inode->is_directory() && !options_.staging && copies_into_itself(step))
    refuse(Code::invalid_argument, step, "a directory cannot go into itself");
  if (!inode->is_directory() && step.to.path.ends_with('/'))
    refuse(Code::not_a_directory, step, "no such directory");

  const bool write_through = inode->type != Inode::Type::link && !options_.move;
  step.to_stream = write_through && !inode->is_directory() && step.to.vfs == &local_ &&
                   is_local_stream(step.to.path);
  if ((step.to_stream || inode->type == Inode::Type::stream) && (options_.verify || options_.move))
    refuse(Code::invalid_argument, step, "a pipe or a device can be neither verified nor moved");
  if (step.to_stream) return steps_.push_back(std::move(step));
  const std::optional<Inode> old = find_target(step.to, write_through, local_);
  if (options_.move && inode->is_directory() && old && old->is_directory() &&
      !step.to.vfs->list(step.to.path).empty()) {
    throw system_error(step.to.shown(), ENOTEMPTY);
  }
  add_step(std::move(step), old);
}

void CopyPlan::add_step(CopyStep step, const std::optional<Inode>& old) {
  const bool directory = step.inode.is_directory();
  if (old && old->is_directory() != directory)
    throw system_error("cannot write " + step.to.shown(), directory ? ENOTDIR : EISDIR);
  if (old && replaces_itself(step, *old)) {
    if (options_.staging) return;
    refuse(Code::invalid_argument, step, "they are the same file");
  }
  // The link may be the alias of another job's input.
  if (options_.stage_out && step.inode.type == Inode::Type::link && old &&
      old->type == Inode::Type::file)
    refuse(Code::exists, step, "a link would replace the file");
  if (old && old->type == Inode::Type::file && !options_.force)
    step.to.vfs->check_writable(step.to.path);
  if (old && old->type != Inode::Type::link) step.old = old;
  if (options_.move && is_service_directory(step))
    refuse(Code::busy, step, "it is the service's own directory");

  // Directories of one name merge, except in a move.
  const std::pair name(step.to.vfs,
                       (std::filesystem::path(step.to.path) / "").lexically_normal().string());
  const auto [taken, fresh] = taken_.emplace(name, directory);
  if (!fresh && !options_.stage_out && (!directory || !taken->second || options_.move))
    refuse(Code::exists, step, "that would replace what was just copied");
  steps_.push_back(step);
  if (directory) add_entries(step);
}

void CopyPlan::add_entries(const CopyStep& directory) {
  std::vector<NamedInode> entries = directory.from.vfs->list(directory.from.path);
  ancestors_.push_back(directory.inode.identity);
  for (NamedInode& entry : entries) {
    if (options_.stage_out &&
        !options_.stage_out->paths.contains(path_in(directory.from.path, entry.name)))
      continue;
    CopyStep step{directory.operand, directory.from / entry.name, directory.to / entry.name,
                  std::move(entry.inode)};
    try {
      if (step.inode.type == Inode::Type::link && options_.follow_links)
        step.inode = followed(step.from, step.inode);
      if (step.inode.type == Inode::Type::stream)
        refuse(Code::unsupported, step, "clf has no pipes, sockets or devices");
      if (is_service_directory(step) && !options_.move) {
        report(fmt::format("leaving out {}, the service's own directory", step.from.shown()));
        continue;
      }
      const bool write_through = options_.stage_out && step.inode.type != Inode::Type::link;
      const auto old = directory.old ? find_target(step.to, write_through, local_) : std::nullopt;
      if (old && old->type == Inode::Type::stream)
        refuse(Code::exists, step, "a pipe, a socket or a device is in the way");
      add_step(std::move(step), old);
    } catch (const Error& error) {
      fail_(directory.operand, error);
    }
  }
  ancestors_.pop_back();
}

// A link that leads nowhere, or to a directory that it lies in, stays a link.
Inode CopyPlan::followed(const Location& link, Inode inode) const {
  try {
    std::optional<Inode> end = link.find(Follow::yes);
    if (end && std::ranges::count(ancestors_, end->identity) == 0) return std::move(*end);
  } catch (const Error& error) {
    if (error.code() == Code::access_denied || is_service_outage(error)) throw;
  }
  return inode;
}

// Also true if a link would replace the file that it leads to.
bool CopyPlan::replaces_itself(const CopyStep& step, const Inode& old) const {
  const bool link = step.inode.type == Inode::Type::link && old.type == Inode::Type::file;
  return are_same(step, link ? followed(step.from, step.inode) : step.inode, old);
}

bool CopyPlan::is_service_directory(const CopyStep& step) const {
  return step.from.vfs == &local_ && service_directory_ &&
         step.inode.identity == service_directory_->identity;
}

}  // namespace clf
