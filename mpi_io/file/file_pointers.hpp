// MPI's individual and shared file pointers. Both count etypes.
#pragma once

#include <atomic>
#include <boost/core/noncopyable.hpp>
#include <cstdint>

#include "mpi_io/methods/file_session.hpp"
#include "mpi_io/methods/transfer.hpp"

namespace clf {

// Safe for any number of threads.
class IndividualPointer {
 public:
  int64_t get() const { return position_; }
  void set(int64_t position) { position_ = position; }

  // Places a transfer at the pointer, which moves past it at once, so that threads which share the
  // pointer get different bytes. The destructor takes back what keep() has not confirmed, unless
  // the pointer has moved on since.
  class Reservation : boost::noncopyable {
   public:
    Reservation(IndividualPointer& pointer, Transfer& transfer);
    ~Reservation() { position_.compare_exchange_strong(end_, start_ + kept_); }

    void keep(int64_t etypes) { kept_ = etypes; }

   private:
    std::atomic<int64_t>& position_;
    int64_t start_;
    int64_t end_ = 0;
    int64_t kept_ = 0;
  };

 private:
  std::atomic<int64_t> position_ = 0;
};

// A counter at the server of the file's first subfile.
class SharedFilePointer {
 public:
  explicit SharedFilePointer(const FileSession& session)
      : group_(session.group), counter_{.group = session.id} {}

  // For all ranks to call, once none uses the old value any more. No server is contacted.
  void set(int64_t position) { counter_ = {counter_.group, counter_.epoch + 1, position}; }
  // Returns the value before. Safe for any number of threads.
  int64_t advance(File& file, int64_t etypes);
  // Collective. Advances by all ranks' etypes, and returns where this rank's start. If a rank has
  // an error, all throw it and the pointer does not move.
  int64_t advance_in_rank_order(File& file, int64_t etypes, const FirstError& first_error);

  // Whether this rank has asked the server, which then keeps the counter until drop().
  bool used() const { return used_; }
  void drop(File& file) const { file.drop(counter_); }

 private:
  const Group& group_;
  SharedPointer counter_;
  std::atomic<bool> used_ = false;
};

// Throws if the mode rules out explicit offsets, the individual pointer and seeking.
void require_random_access(const FileSession& session);

}  // namespace clf
