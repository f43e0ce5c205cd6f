#include "mpi_io/runtime/agreement.hpp"

#include <fmt/core.h>

#include "mpi_io/runtime/waiting.hpp"

namespace clf {
namespace {

// Returns the result of `work` on rank `root`, or throws its error with `context` before the text.
Bytes broadcast_outcome(const Group& group, int root, const std::function<Bytes()>& work,
                        const std::string& context = "") {
  FirstError first_error;
  Bytes result;
  if (group.rank() == root) first_error.run([&] { result = work(); });
  const std::optional<MpiError>& own = first_error.failure();

  // A success without a result stays empty, which saves a message.
  ByteWriter writer;
  if (own || !result.empty()) {
    writer.put_signed(own ? own->error_class() : MPI_SUCCESS);
    own ? writer.put_string(own->what()) : writer.put_bytes(result);
  }
  Bytes outcome = writer.take();
  group.broadcast(outcome, root);
  if (outcome.empty()) return {};

  ByteReader reader(outcome);
  if (const auto error_class = static_cast<int>(reader.get_signed()); error_class != MPI_SUCCESS)
    throw MpiError(error_class, context + reader.get_string(), own && own->of_storage());
  const ByteSpan bytes = reader.get_bytes();
  return {bytes.begin(), bytes.end()};
}

}  // namespace

Group group_of(MPI_Comm comm) {
  return {comm, {wait_with_backoff, check_mpi}};
}

// One minimum gives the first rank that failed and whether all did. The minima of a value and of
// its complement give its least and greatest.
std::optional<int> agree_and_find_rank(const Group& group, const FirstError& first_error,
                                       bool holds, std::span<const CommonArgument> arguments) {
  const int nobody = group.size();
  const bool failed = first_error.failure().has_value();
  std::vector<int64_t> least{failed ? group.rank() : nobody, failed};
  for (const auto& [name, value] : arguments) least.insert(least.end(), {value, ~value});
  least.push_back(holds ? group.rank() : nobody);
  group.reduce(std::span(least), MPI_MIN);

  if (const auto first = static_cast<int>(least[0]); first != nobody) {
    const auto fail = [&] {
      first_error.throw_if_failed();
      return Bytes();
    };
    broadcast_outcome(group, first, fail, least[1] ? "" : fmt::format("rank {}: ", first));
  }
  for (size_t i = 0; i < arguments.size(); ++i) {
    if (least[2 + 2 * i] == ~least[3 + 2 * i]) continue;
    throw MpiError(MPI_ERR_NOT_SAME,
                   fmt::format("{} is not the same on all ranks", arguments[i].name));
  }
  return least.back() != nobody ? std::optional(static_cast<int>(least.back())) : std::nullopt;
}

void agree(const Group& group, const FirstError& first_error,
           std::span<const CommonArgument> arguments) {
  agree_and_find_rank(group, first_error, false, arguments);
}

Bytes bytes_from_root(const Group& group, const std::function<Bytes()>& work) {
  return broadcast_outcome(group, 0, work);
}

int64_t number_from_root(const Group& group, const std::function<int64_t()>& work) {
  const Bytes number = bytes_from_root(group, [&] {
    ByteWriter writer;
    writer.put_signed(work());
    return writer.take();
  });
  return ByteReader(number).get_signed();
}

void run_on_root(const Group& group, const std::function<void()>& work) {
  bytes_from_root(group, [&] {
    work();
    return Bytes();
  });
}

}  // namespace clf
