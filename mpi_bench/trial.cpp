#include "mpi_bench/trial.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <chrono>
#include <cstdio>
#include <nlohmann/json.hpp>
#include <thread>
#include <vector>

#include "base/error.hpp"
#include "mpi_bench/file.hpp"
#include "mpi_bench/page_cache.hpp"

namespace clf::bench {
namespace {

enum class Direction { write, read };

void check_count(const MPI_Status& status, MPI_Datatype type, int count, std::string_view action) {
  int moved = 0;
  MPI_Get_count(&status, type, &moved);
  if (moved != count) throw Error(Code::io, "the count in the status falls short").within(action);
}

void transfer(const Trial& trial, Direction direction, MPI_File file, MPI_Datatype type) {
  const Workload& workload = trial.workload;
  const bool collective = trial.calls != Calls::independent;
  const auto write = collective ? trial.library().write_at_all : trial.library().write_at;
  const auto read = collective ? trial.library().read_at_all : trial.library().read_at;
  const std::string_view action = direction == Direction::write ? "write" : "read";
  MPI_Count type_size = 0;
  MPI_Type_size_x(type, &type_size);
  for (int call = 0; call < workload.calls; ++call) {
    const MPI_Offset offset = type_size * workload.count * call;
    std::byte* data = trial.buffer.data() + call * workload.call_extent;
    MPI_Status status{};
    check_mpi(direction == Direction::write
                  ? write(file, offset, data, workload.count, type, &status)
                  : read(file, offset, data, workload.count, type, &status),
              action);
    check_count(status, type, workload.count, action);
  }
}

Phase time_phase(const Trial& trial, Direction direction, CollectiveFile& file,
                 const Types& types) {
  Phase phase;
  trial.job.barrier();
  const double start = MPI_Wtime();
  trial.job.collectively([&] {
    apply_atomic_mode(trial.contender, file);
    set_view(trial, file, types);
    phase.set_view_seconds = MPI_Wtime() - start;
    transfer(trial, direction, file, types.memory);
  });
  if (direction == Direction::write && trial.conditions.sync)
    trial.job.collectively([&] { check_mpi(trial.library().sync(file), "sync"); });
  // collectively() ends in a reduction, so this is the closing barrier too.
  file.close_collectively();
  phase.seconds = trial.job.max(MPI_Wtime() - start);
  phase.set_view_seconds = trial.job.max(phase.set_view_seconds);
  return phase;
}

// Runs the shell command, which must print a JSON object of numbers.
Counters read_counters(const std::string& command) {
  FILE* const output = ::popen(command.c_str(), "re");
  if (output == nullptr) throw system_error("--counters: cannot start a shell", errno);
  std::string text;
  for (int letter = 0; (letter = std::fgetc(output)) != EOF;) text += static_cast<char>(letter);
  if (::pclose(output) != 0) throw Error(Code::io, "--counters: the command has failed");
  try {
    return nlohmann::json::parse(text).get<Counters>();
  } catch (const nlohmann::json::exception& error) {
    throw Error(Code::malformed, error.what()).within("--counters: no JSON object of numbers");
  }
}

Counters growth(const Counters& before, Counters after) {
  for (const auto& [name, value] : before) after[name] -= value;
  return after;
}

Counters counters_now(const Trial& trial) {
  Counters counters;
  if (const std::string& command = trial.conditions.counters; !command.empty())
    trial.job.on_root([&] { counters = read_counters(command); });
  return counters;
}

// One rank of each host evicts, since every host may cache a part of the file.
void make_cold(const Trial& trial) {
  int64_t evicted = 0;
  const bool evicts = trial.job.reduced_on_host(trial.job.rank(), MPI_MIN) == trial.job.rank();
  trial.job.collectively([&] { evicted = evicts ? evict(trial.conditions.cold) : 0; });
  evicted = trial.job.reduced(evicted, MPI_SUM);
  trial.job.collectively([&] { require_evicted(evicted, trial.workload.file_size); });
}

// The types are new each time, so that no cache attached to them hides the cost of converting them.
Phase run_phase(const Trial& trial, Direction direction, ScratchFile& scratch) {
  const Types types = trial.workload.types();
  if (trial.tracker != nullptr) trial.tracker->begin_peak();
  CollectiveFile file =
      direction == Direction::write ? scratch.create() : scratch.open_for_reading();
  const Counters before = counters_now(trial);
  Phase phase = time_phase(trial, direction, file, types);
  phase.counters = growth(before, counters_now(trial));
  if (trial.tracker != nullptr) {
    phase.peak_memory = trial.tracker->end_peak(trial.job, trial.contender.driver());
  }
  return phase;
}

// Each rank reads a slice as plain bytes. This sees what reading back through the same view cannot:
// a write and a read that are wrong in the same way.
void check_slice(const Trial& trial, MPI_File file) {
  const int64_t size = trial.workload.file_size;
  MPI_Offset found = 0;
  check_mpi(trial.library().get_size(file, &found), "get_size");
  if (found != size)
    throw Error(Code::io, fmt::format("it has {} bytes instead of {}", found, size));

  const int64_t slice = size / trial.job.size() + 1;
  const int64_t end = std::min(size, slice * (trial.job.rank() + 1));
  std::vector<std::byte> buffer(1 << 20);
  for (int64_t offset = slice * trial.job.rank(); offset < end; offset += std::ssize(buffer)) {
    const auto count = static_cast<int>(std::min(std::ssize(buffer), end - offset));
    const auto chunk = std::span(buffer).first(count);
    blank(chunk);
    MPI_Status status{};
    check_mpi(trial.library().read_at(file, offset, chunk.data(), count, MPI_BYTE, &status),
              "read");
    check_count(status, MPI_BYTE, count, "read");
    trial.content.check(offset, chunk, trial.workload.holes);
  }
}

}  // namespace

void set_view(const Trial& trial, MPI_File file, const Types& types) {
  check_mpi(trial.library().set_view(file, trial.workload.displacement, MPI_BYTE, types.file,
                                     "native", MPI_INFO_NULL),
            "set_view");
}

void write_workload(const Trial& trial, MPI_File file, const Types& types) {
  apply_atomic_mode(trial.contender, file);
  set_view(trial, file, types);
  transfer(trial, Direction::write, file, types.memory);
}

void check_file(const Trial& trial, ScratchFile& scratch) {
  CollectiveFile file = scratch.open_for_reading();
  trial.job.collectively([&] { within("checking the file", [&] { check_slice(trial, file); }); });
  file.close_collectively();
}

TrialResult run_trial(const Trial& trial) {
  const auto charge_memory = [&] {
    if (trial.tracker != nullptr) trial.tracker->charge_change(trial.contender.driver());
  };
  trial.job.stop_if_interrupted();
  ScratchFile scratch(trial.job, trial.contender.location);
  TrialResult result;

  trial.content.fill_buffer(trial.workload, trial.buffer);
  result.write = run_phase(trial, Direction::write, scratch);
  charge_memory();

  blank(trial.buffer);
  const Trial reading{trial.job,    trial.contender, trial.calls,   trial.workload.for_reading(),
                      trial.buffer, trial.content,   trial.tracker, trial.conditions};
  if (!trial.conditions.cold.empty()) make_cold(trial);
  result.read = run_phase(reading, Direction::read, scratch);

  check_file(trial, scratch);
  trial.job.collectively([&] {
    within("checking what was read back",
           [&] { trial.content.check_buffer(reading.workload, trial.buffer); });
  });
  scratch.remove();
  // A file system may free the file in the background, which must not slow the next trial's target.
  std::this_thread::sleep_for(std::chrono::duration<double>(std::min(result.write.seconds, 0.25)));
  charge_memory();
  return result;
}

}  // namespace clf::bench
