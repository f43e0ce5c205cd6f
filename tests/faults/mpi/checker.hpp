// Follows an MPI job with a model of its handle and its files, and checks each result against it:
// - a blocking collective fails on all ranks or on none, and only a fault or a bad call fails;
// - a call that fails leaves the view, the hints, the pointers and the atomicity as they were;
// - every byte that is read is right, and a failed write has changed only those that it names.
#pragma once

#include <map>
#include <optional>

#include "tests/faults/checker.hpp"
#include "tests/faults/mpi/contents.hpp"

namespace clf::faults::mpi {

// The group's handle, as the MPI standard and the manual have it. Pointers count cells.
struct Handle {
  struct Rank {
    View view;
    int position = 0;
    std::string hints;  // As MPI_File_get_info last gave them.
  };

  // With clf_layout=view, a set_view replaces the empty file. If a fault hides that from the ranks,
  // they can only be told to open it again.
  enum class Layout { fixed, follows_views, perhaps_replaced, replaced };

  int file = 0;
  Layout layout = Layout::fixed;
  bool read_only = false;
  bool atomic = false;
  std::set<int> shared_positions;  // Two after a shared access that a fault has failed.
  std::vector<Rank> ranks;

  int shared_position() const { return *shared_positions.begin(); }
};

class Checker {
 public:
  explicit Checker(const Setup& setup) : setup_(setup) {}

  // Throws Violation. A call that a fault has failed leaves doubts, and until is_in_doubt() is
  // false again, only calls that get the size or the shared pointer may follow.
  void step(const Step& step, const Damage& damage);
  bool is_in_doubt() const;
  // Whether the file was replaced under the handle. Then only a close may follow.
  bool must_reopen() const { return handle_ && handle_->layout == Handle::Layout::replaced; }
  // Whether a call may fail with no bad argument.
  bool faults_excuse(const Call& call, const Damage& damage) const;

  // Nothing while no file is open.
  const std::optional<Handle>& handle() const { return handle_; }
  const std::map<int, Contents>& files() const { return files_; }
  const Contents& contents() const { return files_.at(handle_->file); }

 private:
  Contents& file() { return files_.at(handle_->file); }
  bool finds_replaced(const Result& result) const;
  bool finds_any_replaced(const Step& step) const;
  void check_outcomes(const Step& step, const Damage& damage) const;
  void open(const Step& step);
  void change_collectively(const Step& step);
  void fail_collectively(const Step& step);
  int seek_target(const Call& call, int current, const View& view) const;
  void query(const Step& step);
  void access(const Step& step);
  void check_handles(const Step& step);
  void check_hints(const Exchange& exchange, std::string& hints) const;

  Setup setup_;
  std::map<int, Contents> files_;
  std::optional<Handle> handle_;
};

}  // namespace clf::faults::mpi
