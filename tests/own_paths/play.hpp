// The state of one seed of mixed_calls: its ranks, its directories and its log.
//
// All ranks make the same draws, so nothing is drawn in code that only some of them run.
#pragma once

#include <mpi.h>

#include <functional>
#include <set>
#include <string>
#include <string_view>

#include "tests/harness/seeded_random.hpp"

namespace clf::test {

struct PlayRules {
  int64_t largest = 0;  // The bytes of one write, by all ranks together.
  // Ranks are on hosts whose caches are only close-to-open consistent. Then only rank 0 works on
  // names, and it trusts a size from stat only after a write of its own.
  bool close_to_open = false;
  // ROMIO's sieving and two-phase I/O fill holes with whatever their buffers held.
  bool avoid_sieving = false;
};

struct Name {
  bool is_link() const { return path.ends_with("link"); }

  std::string path;      // From the play's root, such as "a/x".
  std::string spelling;  // What calls are given. It may be relative to the working directory.
};

class Play {
 public:
  // Collective. Makes `root`, which is absolute. With `prints`, rank 0 prints the log as it grows.
  Play(MPI_Comm ranks, std::string root, uint64_t seed, PlayRules play_rules, bool prints);

  // Collective. Enters one of the two directories.
  void change_directory();
  // Mostly the name that was drawn last, whose file is the likeliest to be pending.
  Name draw_name(bool may_be_link = true);
  Name draw_other_name(const Name& taken, bool may_be_link = true);
  // A rank that may create, rename, delete and stat.
  int draw_namer() { return rules.close_to_open ? 0 : random.below(size); }
  std::string absolute(const std::string& path) const { return root_ + "/" + path; }

  // Collective, and ends in a barrier. Logs `what`, and then what `call` returns on each rank.
  void on_all(const std::string& what, const std::function<std::string()>& call);
  void on_rank(int actor, const std::string& what, const std::function<std::string()>& call);
  // One rank plays `steps` by itself, in the same directories.
  void solo(int actor, const std::function<void(Play&)>& steps);
  // What was logged and not printed.
  std::string take_log();

  void note_write(const Name& name, bool by_rank_0_alone);
  // `to` now names another file: that of `from`, if there is one.
  void note_new_file(const Name& to, const Name* from = nullptr);
  // Whether stat must give the true size. It is right on rank 0 only, so no draw may depend on it.
  bool knows_size(const Name& name) const;

  MPI_Comm group;
  int rank = 0;
  int size = 1;
  PlayRules rules;
  SeededRandom random;

 private:
  Name spell(const std::string& path);
  void log(std::string text);

  std::string root_;
  bool prints_;
  std::string directory_ = "a";
  std::string last_path_ = "a/x";
  std::set<std::string> known_sizes_;
  std::string log_;
};

// Bytes that follow from the seed, of which none is zero.
std::string make_bytes(uint64_t seed, int64_t size);
// The size and a hash, for the log.
std::string digest(std::string_view bytes);

}  // namespace clf::test
