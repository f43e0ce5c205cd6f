#include "adio_clf/group.hpp"

#include <fmt/core.h>

#include <array>
#include <utility>

#include "adio_clf/waiting.hpp"

namespace clf {

Group::Group(MPI_Comm comm) : comm_(comm) {
  check_mpi(PMPI_Comm_rank(comm, &rank_));
  check_mpi(PMPI_Comm_size(comm, &size_));
}

void Group::reduce(void* numbers, size_t count, MPI_Datatype type, MPI_Op operation) const {
  if (size_ == 1) return;
  // NOLINTNEXTLINE(performance-no-int-to-ptr): MPI_IN_PLACE
  check_mpi(call_patiently(PMPI_Iallreduce, MPI_IN_PLACE, numbers, static_cast<int>(count), type,
                           operation, comm_));
}

void Group::sum(std::span<int32_t> numbers) const {
  reduce(numbers.data(), numbers.size(), MPI_INT32_T, MPI_SUM);
}

bool Group::any(bool holds) const {
  int32_t ranks = holds;
  sum({&ranks, 1});
  return ranks != 0;
}

std::vector<int64_t> Group::gather(int64_t number) const {
  std::vector<int64_t> all(size_);
  check_mpi(
      call_patiently(PMPI_Iallgather, &number, 1, MPI_INT64_T, all.data(), 1, MPI_INT64_T, comm_));
  return all;
}

std::vector<Bytes> Group::join(ByteSpan bytes, bool everywhere) const {
  std::vector<MPI_Count> sizes;
  std::vector<MPI_Aint> starts;
  int64_t total = 0;
  for (const int64_t size : gather(std::ssize(bytes))) {
    sizes.push_back(size);
    starts.push_back(std::exchange(total, total + size));
  }
  const bool receives = everywhere || rank_ == 0;
  Bytes joined(receives ? total : 0);
  const auto call = [&](auto start, auto... root) {
    return call_patiently(start, bytes.data(), std::ssize(bytes), MPI_BYTE, joined.data(),
                          sizes.data(), starts.data(), MPI_BYTE, root..., comm_);
  };
  check_mpi(everywhere ? call(PMPI_Iallgatherv_c) : call(PMPI_Igatherv_c, 0));
  std::vector<Bytes> all(receives ? size_ : 0);
  for (size_t i = 0; i < all.size(); ++i) {
    all[i].assign(joined.begin() + starts[i], joined.begin() + starts[i] + sizes[i]);
  }
  return all;
}

// One minimum gives the first rank that failed and whether all did. The minima of a value and of
// its complement give its least and greatest.
std::optional<int> Group::agree_and_find(const Attempts& attempts, bool holds,
                                         std::span<const Same> arguments) const {
  const std::optional<MpiError>& failure = attempts.failure();
  std::vector<int64_t> least{failure ? rank_ : size_, failure.has_value()};
  for (const Same& same : arguments) least.insert(least.end(), {same.value, ~same.value});
  least.push_back(holds ? rank_ : size_);
  reduce(least.data(), least.size(), MPI_INT64_T, MPI_MIN);

  if (const auto first = static_cast<int>(least[0]); first < size_) {
    const auto fail = [&] {
      attempts.throw_if_failed();
      return Bytes();
    };
    share(first, fail, least[1] ? "" : fmt::format("rank {}: ", first));
  }
  for (size_t i = 0; i < arguments.size(); ++i) {
    if (least[2 + 2 * i] == ~least[3 + 2 * i]) continue;
    throw MpiError(MPI_ERR_NOT_SAME,
                   fmt::format("{} is not the same on all ranks", arguments[i].name));
  }
  return least.back() < size_ ? std::optional(static_cast<int>(least.back())) : std::nullopt;
}

void Group::agree(const Attempts& attempts, std::span<const Same> arguments) const {
  agree_and_find(attempts, false, arguments);
}

Bytes Group::share(int from, const std::function<Bytes()>& work, const std::string& context) const {
  Attempts attempts;
  Bytes bytes;
  if (rank_ == from) attempts.run([&] { bytes = work(); });
  int error_class = MPI_SUCCESS;
  if (const auto& failure = attempts.failure()) {
    error_class = failure->error_class();
    const auto text = std::as_bytes(std::span(std::string_view(failure->what())));
    bytes.assign(text.begin(), text.end());
  }

  std::array<int, 2> head{error_class, static_cast<int>(bytes.size())};
  check_mpi(call_patiently(PMPI_Ibcast, head.data(), 2, MPI_INT, from, comm_));
  bytes.resize(head[1]);
  if (!bytes.empty()) {
    check_mpi(call_patiently(PMPI_Ibcast, bytes.data(), head[1], MPI_BYTE, from, comm_));
  }
  if (head[0] == MPI_SUCCESS) return bytes;
  const std::string text(reinterpret_cast<const char*>(bytes.data()), bytes.size());
  throw MpiError(head[0], context + text, attempts.failure() && attempts.failure()->of_storage());
}

Bytes Group::ask_root(const std::function<Bytes()>& work) const {
  return share(0, work, "");
}

int64_t Group::number_from_root(const std::function<int64_t()>& work) const {
  const Bytes number = ask_root([&] {
    ByteWriter writer;
    writer.put_signed(work());
    return writer.take();
  });
  return ByteReader(number).get_signed();
}

void Group::on_root(const std::function<void()>& work) const {
  ask_root([&] {
    work();
    return Bytes();
  });
}

}  // namespace clf
