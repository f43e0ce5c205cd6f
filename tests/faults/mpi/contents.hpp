// All that one file of an MPI job may hold: for each cell the tags that its bytes may have, and
// bounds on the size. Sizes count cells, unless they are called bytes.
#pragma once

#include <map>
#include <optional>
#include <set>
#include <span>
#include <vector>

#include "tests/faults/mpi/call.hpp"

namespace clf::faults::mpi {

class Contents {
 public:
  explicit Contents(int64_t cell_size) : cell_size_(cell_size), cells_(max_file_cells, {0}) {}

  enum class Fate {
    stored,
    held_back,  // By write-behind, perhaps.
    failed,
    failed_or_held_back,  // A collective fails on every rank, also on one that holds its part back.
  };
  struct Write {
    int rank = 0;
    int call = 0;
    std::vector<int> cells;  // Ascending.
    Fate fate = Fate::stored;
  };

  // These have overlapped in time, so they may mix.
  void write(const std::vector<Write>& writes);
  void resize(int size);
  // The resize has happened whole or not at all. The next measurement tells which.
  void perhaps_resize(int size) { resize_in_doubt_ = size; }
  // What write-behind held back has reached the servers, or else is gone with a failed close.
  void flush();
  void lose_held_back();

  // These two throw Violation. `bytes` has what MPI_File_get_size has told each rank.
  void measure(const std::vector<int64_t>& bytes);
  void check_read(int rank, const std::vector<int>& cells, const Exchange& read) const;

  int most_size() const { return most_size_; }
  bool holds_back() const { return !held_back_ends_.empty(); }
  bool size_is_known() const { return least_size_ == most_size_ && !resize_in_doubt_; }
  // A failed write has left the end of the file within the last cell.
  bool ends_within_cell() const { return ends_within_cell_; }

 private:
  using Tags = std::set<int>;

  int least_size_for(int rank) const;
  void check_cell(int cell, std::span<const uint8_t> bytes, int call) const;

  int64_t cell_size_;
  std::vector<Tags> cells_;  // Past the end of the file are zeros.
  int least_size_ = 0;
  int most_size_ = 0;
  std::optional<int> resize_in_doubt_;
  bool ends_within_cell_ = false;
  std::map<int, int> held_back_ends_;  // By rank.
  std::map<int, Tags> if_lost_;        // What the cells that are held back had before.
};

}  // namespace clf::faults::mpi
