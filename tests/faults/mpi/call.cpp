#include "tests/faults/mpi/call.hpp"

#include <fmt/core.h>

#include <algorithm>

namespace clf::faults::mpi {
namespace {

std::string arguments_of(const Call& call) {
  constexpr std::array origins{"start", "pointer", "end"};
  const View& view = call.view;
  switch (call.verb) {
    case Verb::open:
      return fmt::format("/{}{}{}{}{}", call.file, call.create ? " create" : "",
                         call.exclusive ? " exclusive" : "", call.read_only ? " read-only" : "",
                         call.append ? " append" : "");
    case Verb::set_view: {
      std::string tile;
      for (int cell = 0; cell < view.period; ++cell) tile += view.tile[cell] ? 'x' : '.';
      return fmt::format("{} from {}, in {}", tile, view.displacement,
                         view.etype_is_byte ? "bytes" : "cells");
    }
    case Verb::set_atomicity:
    case Verb::set_size:
    case Verb::preallocate:
      return std::to_string(call.value);
    case Verb::seek:
    case Verb::seek_shared:
      return fmt::format("{} from the {}", call.value,
                         origins.at(static_cast<size_t>(call.whence)));
    case Verb::read:
    case Verb::write:
      return fmt::format("{} cells{}", call.count,
                         call.start == Start::offset ? fmt::format(" at {}", call.value) : "");
    default:
      return "";
  }
}

}  // namespace

int View::cell_at(int position) const {
  int cell = -1;
  for (int left = position % tile_size() + 1; left > 0;) left -= tile[++cell] ? 1 : 0;
  return displacement + position / tile_size() * period + cell;
}

int View::cells_below(int cell) const {
  const int length = std::max(cell - displacement, 0);
  return length / period * tile_size() +
         static_cast<int>((tile << (max_period - length % period)).count());
}

std::string name_of(const Call& call) {
  constexpr std::array verbs{"idle",
                             "open",
                             "close",
                             "set_view",
                             "set_info",
                             "set_atomicity",
                             "set_size",
                             "preallocate",
                             "sync",
                             "seek_shared",
                             "seek",
                             "get_size",
                             "get_position_shared",
                             "read",
                             "write"};
  std::string name = verbs.at(static_cast<size_t>(call.verb));
  if (!call.is_access()) return name;
  if (call.start == Start::shared_pointer) {
    name += call.collective ? "_ordered" : "_shared";
  } else {
    name += fmt::format("{}{}", call.start == Start::offset ? "_at" : "",
                        call.collective ? "_all" : "");
  }
  if (call.manner == Manner::split) name += "_begin";
  return call.manner == Manner::nonblocking ? "i" + name : name;
}

std::string to_string(const Exchange& exchange) {
  const auto& [call, result, buffer] = exchange;
  std::string text = fmt::format(
      "#{} {} {} {}{}{}-> {}", call.number, name_of(call), arguments_of(call), call.hints.data(),
      call.uncommitted ? "uncommitted " : "", call.must_fail ? "(bad) " : "",
      result.ok() ? fmt::format("ok {}", result.bytes)
                  : fmt::format("class {}: {}", result.error_class, result.message.data()));
  std::ranges::replace(text, '\n', ' ');
  return text;
}

}  // namespace clf::faults::mpi
