// The results of a run, as a table and as JSON.
#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "mpi_bench/options.hpp"
#include "mpi_bench/overlap.hpp"
#include "mpi_bench/patterns.hpp"
#include "mpi_bench/summary.hpp"
#include "mpi_bench/target.hpp"

namespace clf::bench {

// The measurements of one pattern on one contender.
struct Figures {
  const Contender* contender = nullptr;
  Calls calls = Calls::automatic;
  Samples write_mib_per_second;
  Samples read_mib_per_second;
  Samples set_view_seconds;
  std::optional<int64_t> peak_memory;
  std::map<std::string, Samples> write_counters;
  std::map<std::string, Samples> read_counters;
  std::vector<Overlap> overlaps;  // With --overlap, in place of all the above.
};

struct PatternResult {
  // The pattern's name, with the size of its pieces if that can vary.
  std::string name() const;

  const Pattern* pattern = nullptr;
  int piece = 0;
  int64_t bytes = 0;             // Written by all ranks in total.
  std::vector<Figures> figures;  // Of the contenders that take part, in their order.
};

struct Report {
  Options options;
  int ranks = 0;
  bool yield_shim = false;
  std::vector<Contender> contenders;
  std::vector<PatternResult> results;
};

// The table comes in parts, so that each pattern can be shown when it is done.
std::string table_head(const Report& report);
std::string table_rows(const Report& report, const PatternResult& result);
std::string table_foot(const Report& report);

std::string as_json(const Report& report);

}  // namespace clf::bench
