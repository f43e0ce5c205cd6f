// The ranks of a communicator, and the collective calls that clf makes among them.
#pragma once

#include <mpi.h>

#include <concepts>
#include <cstdint>
#include <limits>
#include <span>
#include <type_traits>
#include <vector>

#include "base/bytes.hpp"

namespace clf {

// It neither owns the communicator nor handles a rank's failure. All but the accessors is
// collective. The calls go to PMPI, so that a profiler does not take them for the program's.
class Group {
 public:
  // How the user of a group waits for a request, and which exception it makes of an MPI error.
  struct Policy {
    int (*wait)(MPI_Request& request);
    void (*check)(int code);
  };

  Group(MPI_Comm comm, Policy policy) : comm_(comm), policy_(policy) {
    policy_.check(PMPI_Comm_rank(comm, &rank_));
    policy_.check(PMPI_Comm_size(comm, &size_));
  }

  MPI_Comm comm() const { return comm_; }
  int rank() const { return rank_; }
  int size() const { return size_; }

  void barrier() const { call(PMPI_Ibarrier); }

  // Replaces each number by the result of `operation` over the ranks. Also a barrier.
  template <typename Number>
  void reduce(std::span<Number> numbers, MPI_Op operation) const {
    if (size_ == 1) return;
    // NOLINTNEXTLINE(performance-no-int-to-ptr): MPI_IN_PLACE
    call(PMPI_Iallreduce, MPI_IN_PLACE, numbers.data(), count(numbers.size()), type_of<Number>(),
         operation);
  }
  template <typename Number>
  Number reduced(Number number, MPI_Op operation) const {
    reduce(std::span(&number, 1), operation);
    return number;
  }
  bool any(bool holds) const { return reduced<int32_t>(holds, MPI_SUM) != 0; }

  // Gives every rank the `root`'s string or vector.
  template <typename Items>
  void broadcast(Items& items, int root) const {
    auto length = static_cast<int64_t>(items.size());
    call(PMPI_Ibcast, &length, 1, MPI_INT64_T, root);
    items.resize(length);
    if (length > 0)
      call(PMPI_Ibcast, items.data(), count(length * sizeof items[0]), MPI_BYTE, root);
  }

  // Every rank's value, in the order of the ranks.
  template <typename Value>
  std::vector<Value> gather(const Value& value) const {
    static_assert(std::is_trivially_copyable_v<Value>);
    std::vector<Value> all(size_);
    call(PMPI_Iallgather, &value, count(sizeof value), MPI_BYTE, all.data(), count(sizeof value),
         MPI_BYTE);
    return all;
  }

  // The same for bytes of different lengths, 2 GiB in all. With Receivers::root, only rank 0 gets
  // any.
  enum class Receivers { all, root };
  std::vector<Bytes> gather_bytes(ByteSpan own, Receivers receivers) const {
    const std::vector<int> sizes = gather(count(own.size()));
    std::vector<int> starts{0};
    for (const int size : sizes) starts.push_back(count(size_t(starts.back()) + size));
    const bool receives = receivers == Receivers::all || rank_ == 0;
    Bytes joined(receives ? starts.back() : 0);
    const auto gather_with = [&](auto start, auto... root) {
      call(start, own.data(), sizes[rank_], MPI_BYTE, joined.data(), sizes.data(), starts.data(),
           MPI_BYTE, root...);
    };
    receivers == Receivers::all ? gather_with(PMPI_Iallgatherv) : gather_with(PMPI_Igatherv, 0);
    std::vector<Bytes> all;
    for (int i = 0; receives && i < size_; ++i)
      all.emplace_back(joined.begin() + starts[i], joined.begin() + starts[i + 1]);
    return all;
  }

 private:
  template <typename Number>
  static MPI_Datatype type_of() {
    static_assert(std::is_same_v<Number, double> ||
                  (std::signed_integral<Number> && sizeof(Number) >= 4));
    if constexpr (std::is_same_v<Number, double>) return MPI_DOUBLE;
    return sizeof(Number) == sizeof(int64_t) ? MPI_INT64_T : MPI_INT32_T;
  }

  int count(size_t items) const {
    if (items > size_t{std::numeric_limits<int>::max()}) policy_.check(MPI_ERR_COUNT);
    return static_cast<int>(items);
  }

  // `start` is a nonblocking collective, whose last two arguments this adds.
  template <typename Start, typename... Arguments>
  void call(Start start, Arguments... arguments) const {
    MPI_Request request = MPI_REQUEST_NULL;
    policy_.check(start(arguments..., comm_, &request));
    policy_.check(policy_.wait(request));
  }

  MPI_Comm comm_;
  Policy policy_;
  int rank_ = 0;
  int size_ = 1;
};

}  // namespace clf
