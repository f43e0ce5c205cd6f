// Keeps the drain queue in an SQLite database, which exists from its first entry on.
#pragma once

#include <optional>
#include <span>
#include <string>
#include <vector>

#include "storage_service/metadata/database.hpp"
#include "storage_service/metadata/drain_entry.hpp"

namespace clf {

// For one thread at a time. Every change survives the process, and a durable one power loss too.
class DrainJournal {
 public:
  explicit DrainJournal(std::string path);

  bool exists() const { return database_.has_value(); }
  DrainEntries entries();
  std::vector<DrainLoss> losses();
  bool has_receipt(uint64_t change);

  // Adds or replaces the entry, and keeps a receipt for `change` unless that is 0.
  void store(const DrainEntry& entry, bool durable, uint64_t change = 0);
  // Durable, or a deletion could be made again, on a later file. `losses` replace the stored ones.
  void remove(std::span<const uint64_t> numbers, const std::vector<DrainLoss>& losses);

 private:
  Database& open();

  std::string path_;
  std::optional<Database> database_;
};

}  // namespace clf
