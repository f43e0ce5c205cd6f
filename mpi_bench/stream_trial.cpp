#include "mpi_bench/stream_trial.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "mpi_bench/hash.hpp"
#include "streams/clf_streams.hpp"

namespace clf::bench {
namespace {

enum class Direction { write, read };

// The call in which a VP of Way::ib_staggered moves its first double.
int64_t delay_of(int64_t vp) {
  return static_cast<int64_t>(hash(vp) % doubles_per_vp);
}

streams::Mode mode_of(Way way) {
  return way == Way::nb   ? streams::Mode::nb
         : way == Way::cb ? streams::Mode::cb
                          : streams::Mode::ib;
}

}  // namespace

class StreamExperiment::Trial {
 public:
  Trial(StreamExperiment& experiment, const Contender& contender, MemoryLedger* ledger)
      : experiment_(experiment),
        group_(experiment.group_),
        contender_(contender),
        ledger_(ledger),
        count_(experiment.count_),
        seed_(hash(++experiment.trials_)),
        data_file_(group_, contender.place) {}

  StreamTrialResult run(Way way) {
    std::optional<ScratchFile> side_file;
    if (way != Way::plain)
      side_file.emplace(group_, contender_.place, data_file_.claim() + ".meta");
    for_each_value(way, [](double& value, double expected) { value = expected; });
    const StreamTrialResult result{run_phase(way, Direction::write), read_back(way)};
    // A write and a read could be wrong in the same way, but not if the file is the plain array.
    if (way == Way::nb) read_back(Way::plain);
    data_file_.remove();
    if (side_file) side_file->remove();
    return result;
  }

 private:
  // Each way has the layout in memory that a program which uses it would have.
  template <typename Visit>
  void for_each_value(Way way, const Visit& visit) {
    for (int64_t step = 0; step < doubles_per_vp; ++step) {
      for (int64_t vp = 0; vp < count_; ++vp) {
        int64_t place = step * count_ + vp;
        if (way == Way::cb) place = (step / 2 * count_ + vp) * 2 + step % 2;
        if (way == Way::ib_staggered) {
          place = (step + delay_of(experiment_.first_ + vp)) % doubles_per_vp * count_ + vp;
        }
        if (way == Way::ib_elemental) place = vp * doubles_per_vp + step;
        const uint64_t bits = hash(seed_ + (experiment_.first_ + vp) * doubles_per_vp + step);
        visit(experiment_.values_[place], static_cast<double>(bits >> 11));
      }
    }
  }

  StreamPhase read_back(Way way) {
    std::ranges::fill(experiment_.values_, -1);
    const StreamPhase phase = run_phase(way, Direction::read);
    group_.together([&] {
      int64_t wrong = 0;
      for_each_value(way, [&](double value, double expected) { wrong += value != expected; });
      if (wrong > 0) throw Error(Code::io, fmt::format("{} doubles were read back wrong", wrong));
    });
    return phase;
  }

  StreamPhase run_phase(Way way, Direction direction) {
    if (ledger_ != nullptr) ledger_->begin_peak();
    group_.barrier();
    const double start = MPI_Wtime();
    const double opened = way == Way::plain ? run_plain(direction) : run_streams(way, direction);
    const double end = MPI_Wtime();
    StreamPhase phase{group_.greatest(opened - start), group_.greatest(end - opened)};
    if (ledger_ != nullptr) phase.peak_memory = ledger_->end_peak(group_, contender_.driver());
    return phase;
  }

  // This and run_streams return the time at which the file was open on all ranks. Both end in a
  // reduction, which is the closing barrier.
  double run_plain(Direction direction) {
    const bool writing = direction == Direction::write;
    OpenFile file = writing ? data_file_.create() : data_file_.open_for_reading();
    group_.barrier();
    const double opened = MPI_Wtime();
    group_.together([&] {
      const auto size = static_cast<int>(count_ * sizeof(double));
      for (int64_t step = 0; step < doubles_per_vp; ++step) {
        const MPI_Offset offset = (step * experiment_.vps_ + experiment_.first_) * 8;
        double* const data = experiment_.values_.data() + step * count_;
        MPI_Status status{};
        check_mpi(writing ? MPI_File_write_at_all(file, offset, data, size, MPI_BYTE, &status)
                          : MPI_File_read_at_all(file, offset, data, size, MPI_BYTE, &status),
                  writing ? "write" : "read");
      }
      file.close();
    });
    return opened;
  }

  double run_streams(Way way, Direction direction) {
    double opened = 0;
    group_.together([&] {
      streams::File file(
          MPI_COMM_WORLD, data_file_.claim(),
          direction == Direction::write ? streams::Access::create : streams::Access::read,
          {{experiment_.vps_}, count_}, Info(contender_.place.hints));
      group_.barrier();
      opened = MPI_Wtime();
      way == Way::ib_elemental ? move_by_vp(file, direction) : move_by_step(file, way, direction);
      file.close();
      if (way != Way::ib_elemental && file.mode() != mode_of(way)) {
        throw Error(Code::io, "the library chose another mode");
      }
    });
    return opened;
  }

  static void move_one(streams::Stream& stream, Direction direction, double& value) {
    if (direction == Direction::write) return stream.write(&value, sizeof value);
    stream.read(&value, sizeof value);
  }

  void move_by_vp(streams::File& file, Direction direction) {
    double* value = experiment_.values_.data();
    for (int64_t vp = 0; vp < count_; ++vp) {
      streams::Stream stream = file.stream(experiment_.first_ + vp);
      for (int64_t step = 0; step < doubles_per_vp; ++step) move_one(stream, direction, *value++);
    }
  }

  void move_by_step(streams::File& file, Way way, Direction direction) {
    const std::span values(experiment_.values_);
    const auto move = [&](std::span<double> data, const streams::Pieces& pieces) {
      if (direction == Direction::write) return file.write(data, pieces);
      file.read(data, pieces);
    };
    if (way == Way::ib_staggered) {
      for (int64_t call = 0; call < std::ssize(experiment_.started_); ++call) {
        move(values.subspan(call % doubles_per_vp * count_, count_),
             {.active = experiment_.started_[call]});
      }
      return;
    }
    for (int64_t step = 0; step < doubles_per_vp; ++step) {
      const std::span<double> array = values.subspan(step * count_, count_);
      if (way == Way::cb) {
        move(values.subspan(step / 2 * 2 * count_, 2 * count_),
             {.offset = step % 2 * sizeof(double), .stride = 2 * sizeof(double)});
      } else if (way == Way::ib_masked) {
        move(array, {.active = experiment_.halves_[2 * step]});
        move(array, {.active = experiment_.halves_[2 * step + 1]});
      } else if (way == Way::ib && step == 0 && experiment_.first_ == 0 && count_ > 0) {
        streams::Stream stream = file.stream(0);
        move_one(stream, direction, array[0]);
        std::vector<uint8_t> others(count_, 1);
        others[0] = 0;
        move(array, {.active = others});
      } else {
        move(array, {});
      }
    }
  }

  StreamExperiment& experiment_;
  Group& group_;
  const Contender& contender_;
  MemoryLedger* ledger_;
  int64_t count_;
  uint64_t seed_;
  ScratchFile data_file_;
};

StreamExperiment::StreamExperiment(Group& group, int64_t vps)
    : group_(group),
      vps_(vps),
      first_(vps * group.rank() / group.size()),
      count_(vps * (group.rank() + 1) / group.size() - first_) {
  check_memory_for(group, count_ * doubles_per_vp * 16);
  group.together([&] {
    if (count_ >= 1 << 28) throw Error(Code::invalid_argument, "a rank's array has 2 GiB or more");
    values_.resize(count_ * doubles_per_vp);
    halves_.assign(2 * doubles_per_vp, std::vector<uint8_t>(count_));
    started_.assign(2 * doubles_per_vp - 1, std::vector<uint8_t>(count_));
    for (int64_t step = 0; step < doubles_per_vp; ++step) {
      for (int64_t vp = 0; vp < count_; ++vp) {
        halves_[2 * step + (hash(first_ + vp) >> step & 1)][vp] = 1;
        started_[step + delay_of(first_ + vp)][vp] = 1;
      }
    }
  });
}

StreamTrialResult StreamExperiment::run(const Contender& contender, Way way, MemoryLedger* ledger) {
  group_.stop_if_interrupted();
  return Trial(*this, contender, ledger).run(way);
}

}  // namespace clf::bench
