#include "mpi_io/file/backing_choice.hpp"

#include <cstdlib>
#include <utility>

#include "base/error_context.hpp"

namespace clf {
namespace {

constexpr size_t backings = 3;

}  // namespace

std::optional<GivenHint> find_backing_hint(const HintList& hints, const HintsFile* file) {
  if (const auto own = hints.find(backing_hint); own != hints.end())
    return GivenHint{own->first, own->second};
  const GivenHint* line = file ? file->backing() : nullptr;
  return line ? std::optional(*line) : std::nullopt;
}

Backing default_backing() {
  const char* value = std::getenv("CLF_BACKING");
  if (value == nullptr || *value == '\0') return Backing::none;
  return with_context("CLF_BACKING", [&] { return parse_backing(value); });
}

void BackingVotes::add_hint(const GivenHint& hint) {
  error_.run([&] {
    try {
      counts_.at(static_cast<size_t>(parse_backing(hint.value))) = 1;
    } catch (const Error& error) {
      throw MpiError(MPI_ERR_INFO_VALUE, hint.text(error.what()));
    }
  });
  counts_.back() = error_.failure().has_value();
}

void BackingVotes::add_default() {
  error_.run([&] { counts_.at(backings + static_cast<size_t>(default_backing())) = 1; });
  counts_.back() = error_.failure().has_value();
}

std::optional<Backing> BackingVotes::decide(const Group& group, bool selected) const {
  if (counts_.back() != 0) agree(group, error_);
  if (!selected) {
    for (const Backing backing : {Backing::direct, Backing::buffered}) {
      if (counts_.at(backings + static_cast<size_t>(backing)) == group.size()) return backing;
    }
    return std::nullopt;
  }
  std::optional<Backing> hinted;
  for (const Backing backing : {Backing::none, Backing::direct, Backing::buffered}) {
    if (counts_.at(static_cast<size_t>(backing)) != 0 && std::exchange(hinted, backing))
      throw MpiError(MPI_ERR_NOT_SAME, "the hint clf_backing is not the same on all ranks");
  }
  return hinted.value_or(Backing::none);
}

}  // namespace clf
