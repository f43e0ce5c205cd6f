#include "tests/faults/call.hpp"

#include <fmt/core.h>

namespace clf::faults {
namespace {

std::string arguments_of(const Call& call) {
  constexpr std::array routes{"direct", "locked", "collective", "cached"};
  switch (call.verb) {
    case Verb::write:
    case Verb::read:
      return fmt::format("{} x {} cells from {} every {}, {}", call.count, call.length, call.start,
                         call.stride, routes.at(static_cast<size_t>(call.route)));
    case Verb::resize:
      return fmt::format("to {} cells", call.start);
    case Verb::advance:
      return fmt::format("by {:#x}", call.distance);
    case Verb::rename:
    case Verb::rename_if_free:
    case Verb::link:
      return fmt::format("/{} to /{}", call.name, call.other_name);
    default:
      return call.opens() || call.verb == Verb::remove || call.verb >= Verb::inspect ||
                     call.verb == Verb::relayout
                 ? fmt::format("/{}", call.name)
                 : "";
  }
}

std::string outcome_of(const Result& result) {
  if (result.killed) return "killed";
  if (!result.ok()) return fmt::format("error {}: {}", int(result.code), result.message.data());
  if (result.link >= 0) return fmt::format("a link to /{}", result.link);
  const auto& [file, id, writable, shape, boots] = result.handle;
  if (file == 0) return fmt::format("ok {}", result.value);
  return fmt::format("{}file {} ({:016x}, {} x {} cells from server {}{}) {}",
                     result.created ? "new " : "", file, id, shape.subfiles, shape.unit,
                     shape.first, writable ? "" : ", read-only", result.value);
}

}  // namespace

std::string to_string(Verb verb) {
  constexpr std::array verbs{"open",    "create",     "create_exclusive",
                             "remove",  "rename",     "rename_if_free",
                             "link",    "sync_names", "relayout",
                             "write",   "read",       "resize",
                             "sync",    "advance",    "close",
                             "inspect", "check"};
  return verbs.at(static_cast<size_t>(verb));
}

std::string to_string(const Exchange& exchange) {
  const auto& [call, handle, result] = exchange;
  return fmt::format("#{} client {}: {} {}{} -> {}", call.number, call.caller, to_string(call.verb),
                     call.uses_handle() ? fmt::format("file {} ", handle.file) : "",
                     arguments_of(call), outcome_of(result));
}

}  // namespace clf::faults
