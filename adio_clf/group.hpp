// The ranks that share a file, and how they come to one result.
#pragma once

#include <mpi.h>

#include <cstdint>
#include <functional>
#include <optional>
#include <span>
#include <string_view>
#include <vector>

#include "adio_clf/errors.hpp"
#include "base/bytes.hpp"

namespace clf {

// An argument that must be the same on all ranks.
struct Same {
  std::string_view name;
  int64_t value = 0;
};

// The methods are collective and wait patiently. They throw on every rank or on none.
class Group {
 public:
  explicit Group(MPI_Comm comm);

  MPI_Comm comm() const { return comm_; }
  int rank() const { return rank_; }
  int size() const { return size_; }

  // Throws the failure of the lowest rank that has one, or MPI_ERR_NOT_SAME. Also a barrier.
  void agree(const Attempts& attempts = {}, std::span<const Same> arguments = {}) const;
  // As agree(), and returns the lowest rank on which `holds` is true, if there is one.
  std::optional<int> agree_and_find(const Attempts& attempts, bool holds,
                                    std::span<const Same> arguments = {}) const;
  // Rank 0 alone runs `work`; all get its result or its failure.
  Bytes ask_root(const std::function<Bytes()>& work) const;
  int64_t number_from_root(const std::function<int64_t()>& work) const;
  // The same without a result.
  void on_root(const std::function<void()>& work) const;
  // Replaces each number by its sum over the ranks.
  void sum(std::span<int32_t> numbers) const;
  // Whether it holds on any rank. Also a barrier.
  bool any(bool holds) const;
  // What each rank gives, in the order of the ranks.
  std::vector<int64_t> gather(int64_t number) const;
  std::vector<Bytes> gather(ByteSpan bytes) const { return join(bytes, true); }
  // The same for rank 0 alone. The others get none.
  std::vector<Bytes> gather_on_root(ByteSpan bytes) const { return join(bytes, false); }

 private:
  std::vector<Bytes> join(ByteSpan bytes, bool everywhere) const;
  void reduce(void* numbers, size_t count, MPI_Datatype type, MPI_Op operation) const;
  // The result of `work` on rank `from`, or what it threw with `context` before the message.
  Bytes share(int from, const std::function<Bytes()>& work, const std::string& context) const;

  MPI_Comm comm_;
  int rank_ = 0;
  int size_ = 1;
};

}  // namespace clf
