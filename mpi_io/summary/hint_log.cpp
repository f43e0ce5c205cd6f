#include "mpi_io/summary/hint_log.hpp"

#include <fmt/core.h>

#include "base/text.hpp"
#include "storage_service/layout/partition.hpp"

namespace clf {
namespace {

using Occasion = HintLog::Occasion;

// A program may give a new value with every view.
constexpr size_t max_kept = 256;

std::string plain_layout(const std::string& text) {
  std::string layout = to_lower(text);
  std::erase_if(layout, [](char letter) { return letter == ' ' || letter == '\t'; });
  return layout.empty() ? std::string(striped_layout) : layout;
}

// `asked` is the file's hints with the one for `key` applied once more. These return the reason why
// it was ignored, or nothing.

std::string why_method_ignored(std::string_view key, const Hints& asked,
                               const HintOutcome& outcome) {
  const auto unless_used = [&](MethodId method, const char* reason) {
    return outcome.methods.contains(method) ? "" : reason;
  };
  if (key == "clf_write_behind" && asked.write_behind == Switch::enable) {
    return unless_used(MethodId::write_behind,
                       "no write was held back; only small, unmerged ones to bytes in no other "
                       "rank's view are, outside atomic mode and ROMIO's methods");
  }
  if (key == "clf_collective" && asked.collective == CollectiveMethod::two_phase) {
    if (outcome.hints.backing != Backing::none) return "the cache holds no file at its own path";
    return unless_used(MethodId::two_phase,
                       "no access used the cache; only blocking collectives outside atomic mode "
                       "do, while the cache managers answer");
  }
  if (key == "clf_collective" && asked.collective == CollectiveMethod::romio) {
    return unless_used(MethodId::romio_two_phase,
                       "no access used it; only blocking collectives outside atomic mode do");
  }
  if (key == "clf_view_io" && asked.generic_independent() &&
      !outcome.methods.contains(MethodId::romio_two_phase)) {
    return unless_used(MethodId::romio_sieving, "no access used ROMIO's generic methods");
  }
  return {};
}

std::string why_layout_ignored(const GivenHint& hint, const Hints& asked, Occasion occasion,
                               const HintOutcome& outcome) {
  const Hints& file = outcome.hints;
  const bool applied = outcome.created && occasion == Occasion::open;
  if (applied && hint.key == "striping_factor" && file.layout.empty() &&
      file.backing == Backing::none &&
      parse_integer(hint.value, -1, INT32_MAX) > outcome.config.servers) {
    return fmt::format("lowered to the number of servers, {}", outcome.config.servers);
  }
  const bool honoured = (asked.striping.unit == 0 || asked.striping.unit == file.striping.unit) &&
                        (asked.striping.first < 0 || asked.striping.first == file.striping.first) &&
                        asked.striping.factor == file.striping.factor &&
                        plain_layout(asked.layout) == plain_layout(file.layout);
  if (honoured && !(file.site_striping && is_striping_hint(hint.key))) return {};
  if (occasion == Occasion::later) return "it applies only at the open that creates the file";
  if (!applied) return "the file existed, and keeps its layout";
  if (file.backing != Backing::none) {
    if (hint.key == "striping_unit" &&
        !same_hint_value(hint.value, std::to_string(file.striping.unit)))
      return "the MPI's own I/O has created the file, and has not given it that unit";
    return hint.key == "clf_layout" ? "a file at its own path is always striped" : "";
  }
  if (hint.key != "clf_layout") return "clf_layout decides the subfiles";
  return file.layout.empty()
             ? "the views before the first write gave no layout; the file is striped"
             : "";
}

std::string why_backing_ignored(Backing asked, Backing used, Occasion occasion) {
  if (asked == used) return {};
  if (occasion == Occasion::later) return "it applies only at open";
  if (used == Backing::none) return "the name is one in clf's catalog";
  if (used == Backing::buffered) return "an earlier open has buffered the file";
  return "only a new file is buffered, if it is to outlast its close, and if each rank has an I/O "
         "server on its host and clf's library ahead of the C library";
}

std::string why_own_ignored(const GivenHint& hint, const Hints& asked, Occasion occasion,
                            const HintOutcome& outcome) {
  if (std::string reason = why_method_ignored(hint.key, asked, outcome); !reason.empty())
    return reason;
  // Libraries pass on what MPI_File_get_info has told them.
  if (outcome.hints.in_effect()[hint.key] == hint.value) return {};
  if (hint.key == selecting_hint) return names_clf(hint.value) ? "" : "the file is on clf";
  if (hint.key == backing_hint)
    return why_backing_ignored(asked.backing, outcome.hints.backing, occasion);
  if (hint.key == "clf_transport") {
    const bool honoured = occasion == Occasion::open || asked.transport == Transport::automatic ||
                          asked.transport == outcome.hints.transport;
    return honoured ? "" : "it applies only at open";
  }
  if (hint.key == "cb_buffer_size") {
    const std::string size = asked.in_effect()[hint.key];
    return size == std::to_string(*asked.cb_buffer_size) ? ""
                                                         : "out of range; " + size + " is used";
  }
  return why_layout_ignored(hint, asked, occasion, outcome);
}

std::string why_ignored(const GivenHint& hint, Occasion occasion, const HintOutcome& outcome) {
  if (occasion == Occasion::overridden) return "the program gives another value";
  if (const std::string_view cause = why_unavailable(hint); !cause.empty())
    return std::string(cause);
  Hints asked = outcome.hints;
  if (!asked.apply({hint}, outcome.config).empty()) return "the value is not valid";
  const HintUse use = use_of_hint(hint.key);
  if (use == HintUse::own) return why_own_ignored(hint, asked, occasion, outcome);
  if (use == HintUse::unknown) return unknown_hint(hint.key);
  if (use == HintUse::none) return "it changes nothing on clf";
  const bool generic = outcome.methods.contains(MethodId::romio_two_phase) ||
                       outcome.methods.contains(MethodId::romio_sieving);
  return generic ? "" : "it tunes ROMIO's generic methods, which no access used";
}

}  // namespace

void HintLog::note(const GivenHints& hints, Occasion occasion) {
  std::set<GivenHint>& given = given_.at(static_cast<size_t>(occasion));
  for (const GivenHint& hint : hints) {
    if (given.size() < max_kept && !given_.front().contains(hint)) given.insert(hint);
  }
}

Bytes HintLog::encode() const {
  ByteWriter writer;
  for (const auto& given : given_) writer.put_bytes(clf::encode({given.begin(), given.end()}));
  return writer.take();
}

void HintLog::merge(ByteSpan encoded) {
  ByteReader reader(encoded);
  for (size_t i = 0; i < given_.size(); ++i) {
    note(decode_hints(reader.get_bytes()), static_cast<Occasion>(i));
  }
}

std::vector<std::string> HintLog::ignored(const HintOutcome& outcome) const {
  std::vector<std::string> lines;
  for (size_t i = 0; i < given_.size(); ++i) {
    for (const GivenHint& hint : given_.at(i)) {
      const std::string reason = why_ignored(hint, static_cast<Occasion>(i), outcome);
      if (!reason.empty()) lines.push_back(hint.text(reason));
    }
    if (given_.at(i).size() == max_kept) {
      lines.push_back(fmt::format("perhaps more: only {} hints were kept", max_kept));
    }
  }
  return lines;
}

}  // namespace clf
