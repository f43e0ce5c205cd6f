// One MPI file of mixed_calls, from open to close. It puts a sync between accesses that conflict,
// unless the file is in atomic mode, so that MPI defines every result.
#pragma once

#include <optional>

#include "tests/own_paths/play.hpp"

namespace clf::test {

// Everything here is collective over the play's ranks, and logs its results.

void mpi_delete(Play& play, const Name& name);

class MpiSession {
 public:
  MpiSession(Play& play, Name name, int mode);
  MpiSession(const MpiSession&) = delete;
  MpiSession& operator=(const MpiSession&) = delete;
  ~MpiSession();

  // The other functions need an open file.
  bool is_open() const { return file_ != MPI_FILE_NULL; }

  // Any access or change that the file's mode allows.
  void random_call();
  void write();
  void read();
  void set_size(int64_t size);
  // Makes all writes visible to all ranks.
  void sync();

 private:
  // Each rank has `count` pieces of `piece` bytes. They are dealt in turn, `gap` bytes apart.
  struct Region {
    int64_t end(int ranks) const { return start + int64_t{count} * ranks * (piece + gap) - gap; }

    int64_t start = 0;
    int piece = 1;
    int count = 1;
    int gap = 0;
  };

  Region draw_region(int64_t most);
  int64_t draw_start();
  void set_view(const Region& region, int position);
  void settle();
  void read_region(const Region& region, int shift);
  void read_to_the_end();
  void write_shared();
  void preallocate();
  void set_atomicity();
  void get_size();

  Play& play_;
  Name name_;
  int mode_;
  MPI_File file_ = MPI_FILE_NULL;
  bool atomic_ = false;
  int64_t size_ = 0;
  std::optional<int64_t> unsynced_end_;  // Of the writes since the last sync.
};

}  // namespace clf::test
