// All that one file may hold, now and after a power cut. A write may take effect in any part; a
// truncation takes effect at all servers or at none, so one that failed doubles the states. A
// preallocation counts as a write of no cells that also reserves space.
#pragma once

#include <set>
#include <span>
#include <vector>

#include "tests/faults/call.hpp"

namespace clf::faults {

class FileModel {
 public:
  FileModel(const Setup& setup, const Shape& shape);

  // Calls and faults that have overlapped in time.
  struct Step {
    std::vector<const Exchange*> exchanges;  // At most one is a resize.
    std::set<int> power_cuts;                // Of I/O servers.
    bool relaid = false;                     // For sure, to the last shape that was allowed.
    // Whether servers may not have heard that a client gave up.
    bool links_were_cut = false;
  };

  void allow(const Shape& shape);
  bool may_be_relaid(const Handle& handle) const;
  // Both throw Violation.
  void step(const Step& step);
  // The result of an inspection, when nothing is under way any more.
  void observe(const Result& seen);

 private:
  struct State {
    // Past the end of the file are zeros.
    std::array<Writers, cell_count> now;
    std::array<Writers, cell_count> on_disk;  // Includes `now`.
    int64_t least_size = 0;
    int64_t most_size = 0;
    int64_t least_size_on_disk = 0;
    int64_t reserved = 0;  // The disk space that preallocation has promised.
    std::vector<Call> resizes_in_doubt;

    void admit(const State& other);
  };
  // What a failed call may yet do.
  struct Straggler {
    int caller;
    int number;
    Cells cells;
    int64_t end;
  };

  Straggler straggler_of(const Call& call) const;
  static void perhaps(State& state, const Straggler& write);
  void perhaps_all(State& state, const Step& step) const;
  void resize(State& state, int cells) const;
  void write(State& state, const Step& step, int below_cell) const;
  void cut_power(State& state, const Step& step) const;
  void advance(State& state, const Step& step) const;
  State resized_late(State state, size_t which, const Step& step) const;
  void note_stragglers(const Step& step);
  void check_read(const Exchange& read, const State& any) const;
  std::string misfit(const State& state, const Result& seen) const;

  Setup setup_;
  std::vector<Shape> shapes_;
  uint64_t id_ = 0;  // As last seen, if there has been no relayout since.
  bool never_relaid_ = true;
  std::vector<State> states_;
  std::vector<Straggler> stragglers_;
};

}  // namespace clf::faults
