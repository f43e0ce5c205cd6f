// What the drain queue's requests and its worker share.
#pragma once

#include <algorithm>
#include <string>
#include <vector>

#include "base/mutex.hpp"
#include "storage_service/config/pending_mark.hpp"
#include "storage_service/metadata/drain_journal.hpp"
#include "storage_service/metadata/drain_site.hpp"

namespace clf {

struct DrainState {
  DrainState(const std::string& journal_path, DrainSite way_to_site, PendingMark own_mark)
      : site(std::move(way_to_site)),
        mark(std::move(own_mark)),
        journal(journal_path),
        entries(journal.entries()),
        losses(journal.losses()) {}

  std::vector<PendingFilter::Bit> filter_bits() const REQUIRES(mutex) {
    std::vector<PendingFilter::Bit> bits;
    for (const DrainEntry& entry : entries) add_filter_bits(entry, bits);
    // Any bit makes the hosts' renames and deletions ask the manager.
    if (holds_up_a_job()) bits.push_back(0);
    return bits;
  }

  bool holds_up_a_job() const REQUIRES(mutex) {
    return std::ranges::any_of(
        losses, [](const DrainLoss& loss) { return loss.holds_up && !loss.reported; });
  }

  void unmark_if_done() const REQUIRES(mutex) {
    if (entries.empty() && losses.empty()) mark.remove();
  }

  const DrainSite site;
  const PendingMark mark;

  // Held while the servers are told of a change to the queue, so that they hear of all in order.
  // It is not held while bytes are copied or names are changed.
  Mutex mutex;
  Condition changed;
  DrainJournal journal GUARDED_BY(mutex);
  DrainEntries entries GUARDED_BY(mutex);  // Only the worker removes any.
  std::vector<DrainLoss> losses GUARDED_BY(mutex);
  // The entry whose real names the worker is changing, so that they are in doubt.
  const DrainEntry* changing GUARDED_BY(mutex) = nullptr;
};

}  // namespace clf
