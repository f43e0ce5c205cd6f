#include "tests/faults/call.hpp"

#include <fmt/core.h>

namespace clf::faults {
namespace {

std::string holes_of(const Call& call) {
  std::string text;
  for (int cell = 0; cell < call.length; ++cell) text += call.holes[cell] ? '.' : 'x';
  return ", only " + text;
}

std::string arguments_of(const Call& call) {
  constexpr std::array routes{"direct", "locked", "collective", "cached"};
  switch (call.verb) {
    case Verb::write:
    case Verb::read:
      return fmt::format("{} x {} cells from {} every {}{}, {}", call.count, call.length,
                         call.start, call.stride, call.holes.any() ? holes_of(call) : "",
                         routes.at(static_cast<size_t>(call.route)));
    case Verb::resize:
    case Verb::preallocate:
      return fmt::format("to {} cells", call.start);
    case Verb::advance:
      return fmt::format("by {:#x}", call.distance);
    case Verb::rename:
    case Verb::rename_if_free:
    case Verb::link:
      return fmt::format("/{} to {}", call.path.text(), call.other_path.text());
    case Verb::sync:
    case Verb::sync_names:
    case Verb::close:
    case Verb::check:
      return "";
    default:
      return "/" + call.path.text();
  }
}

std::string text_of(const std::array<Entry, name_count>& listing) {
  constexpr std::array kinds{"", "file", "directory", "link to"};
  std::string text;
  for (int name = 0; name < name_count; ++name) {
    const auto& [kind, maker, target] = listing.at(name);
    if (kind == Entry::Kind::none) continue;
    text += fmt::format(", {}: {} {}", name, kinds.at(static_cast<size_t>(kind)),
                        kind == Entry::Kind::link ? target.text() : std::to_string(maker));
  }
  return text;
}

std::string outcome_of(const Result& result) {
  if (result.killed) return "killed";
  if (!result.ok()) return fmt::format("error {}: {}", int(result.code), result.message.data());
  const auto& [file, id, writable, shape, boots] = result.handle;
  if (file == 0) return fmt::format("ok {}{}", result.value, text_of(result.listing));
  return fmt::format("{}file {} ({:016x}, {} x {} cells from server {}{}) {}",
                     result.created ? "new " : "", file, id, shape.subfiles, shape.unit,
                     shape.first, writable ? "" : ", read-only", result.value);
}

}  // namespace

std::string to_string(Verb verb) {
  constexpr std::array verbs{"open",        "create",         "create_exclusive",
                             "remove",      "rename",         "rename_if_free",
                             "link",        "make_directory", "remove_directory",
                             "list",        "sync_names",     "relayout",
                             "write",       "read",           "resize",
                             "preallocate", "sync",           "advance",
                             "close",       "inspect",        "check"};
  return verbs.at(static_cast<size_t>(verb));
}

std::string to_string(const Exchange& exchange) {
  const auto& [call, handle, result] = exchange;
  return fmt::format("#{} client {}: {} {}{} -> {}", call.number, call.caller, to_string(call.verb),
                     call.uses_handle() ? fmt::format("file {} ", handle.file) : "",
                     arguments_of(call), outcome_of(result));
}

}  // namespace clf::faults
