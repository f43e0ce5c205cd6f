#include "mpi_bench/stream_trial.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "mpi_bench/hash.hpp"
#include "streams/clf_streams.hpp"

namespace clf::bench {
namespace {

enum class Direction { write, read };

// The call in which a VP of Variant::ib_staggered moves its first double.
int64_t delay_of(int64_t vp) {
  return static_cast<int64_t>(hash(vp) % doubles_per_vp);
}

streams::Mode mode_of(Variant variant) {
  return variant == Variant::nb   ? streams::Mode::nb
         : variant == Variant::cb ? streams::Mode::cb
                                  : streams::Mode::ib;
}

}  // namespace

class StreamExperiment::Trial {
 public:
  Trial(StreamExperiment& experiment, const Contender& contender, MemoryTracker* tracker)
      : experiment_(experiment),
        job_(experiment.job_),
        contender_(contender),
        tracker_(tracker),
        count_(experiment.count_),
        seed_(hash(++experiment.trials_)),
        data_file_(job_, contender.location) {}

  StreamTrialResult run(Variant variant) {
    std::optional<ScratchFile> side_file;
    if (variant != Variant::plain)
      side_file.emplace(job_, contender_.location, data_file_.reserve_name() + ".meta");
    for_each_value(variant, [](double& value, double expected) { value = expected; });
    const StreamTrialResult result{run_phase(variant, Direction::write), read_back(variant)};
    // A write and a read could be wrong in the same way, but not if the file is the plain array.
    if (variant == Variant::nb) read_back(Variant::plain);
    data_file_.remove();
    if (side_file) side_file->remove();
    return result;
  }

 private:
  // Each variant has the layout in memory that a program which uses it would have.
  template <typename Visit>
  void for_each_value(Variant variant, const Visit& visit) {
    for (int64_t step = 0; step < doubles_per_vp; ++step) {
      for (int64_t vp = 0; vp < count_; ++vp) {
        int64_t place = step * count_ + vp;
        if (variant == Variant::cb) place = (step / 2 * count_ + vp) * 2 + step % 2;
        if (variant == Variant::ib_staggered) {
          place = (step + delay_of(experiment_.first_ + vp)) % doubles_per_vp * count_ + vp;
        }
        if (variant == Variant::ib_elemental) place = vp * doubles_per_vp + step;
        const uint64_t bits = hash(seed_ + (experiment_.first_ + vp) * doubles_per_vp + step);
        visit(experiment_.values_[place], static_cast<double>(bits >> 11));
      }
    }
  }

  StreamPhase read_back(Variant variant) {
    std::ranges::fill(experiment_.values_, -1);
    const StreamPhase phase = run_phase(variant, Direction::read);
    job_.collectively([&] {
      int64_t wrong = 0;
      for_each_value(variant, [&](double value, double expected) { wrong += value != expected; });
      if (wrong > 0) throw Error(Code::io, fmt::format("{} doubles were read back wrong", wrong));
    });
    return phase;
  }

  StreamPhase run_phase(Variant variant, Direction direction) {
    if (tracker_ != nullptr) tracker_->begin_peak();
    job_.barrier();
    const double start = MPI_Wtime();
    const double opened =
        variant == Variant::plain ? run_plain(direction) : run_streams(variant, direction);
    const double end = MPI_Wtime();
    StreamPhase phase{job_.max(opened - start), job_.max(end - opened)};
    if (tracker_ != nullptr) phase.peak_memory = tracker_->end_peak(job_, contender_.driver());
    return phase;
  }

  // This and run_streams return the time at which the file was open on all ranks. Both end in a
  // reduction, which is the closing barrier.
  double run_plain(Direction direction) {
    const bool writing = direction == Direction::write;
    CollectiveFile file = writing ? data_file_.create() : data_file_.open_for_reading();
    job_.barrier();
    const double opened = MPI_Wtime();
    job_.collectively([&] {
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

  double run_streams(Variant variant, Direction direction) {
    double opened = 0;
    job_.collectively([&] {
      streams::File file(
          MPI_COMM_WORLD, data_file_.reserve_name(),
          direction == Direction::write ? streams::Access::create : streams::Access::read,
          {{experiment_.vps_}, count_}, Info(contender_.location.hints));
      job_.barrier();
      opened = MPI_Wtime();
      variant == Variant::ib_elemental ? move_by_vp(file, direction)
                                       : move_by_step(file, variant, direction);
      file.close();
      if (variant != Variant::ib_elemental && file.mode() != mode_of(variant)) {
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

  void move_by_step(streams::File& file, Variant variant, Direction direction) {
    const std::span values(experiment_.values_);
    const auto move = [&](std::span<double> data, const streams::Pieces& pieces) {
      if (direction == Direction::write) return file.write(data, pieces);
      file.read(data, pieces);
    };
    if (variant == Variant::ib_staggered) {
      for (int64_t call = 0; call < std::ssize(experiment_.started_); ++call) {
        move(values.subspan(call % doubles_per_vp * count_, count_),
             {.active = experiment_.started_[call]});
      }
      return;
    }
    for (int64_t step = 0; step < doubles_per_vp; ++step) {
      const std::span<double> array = values.subspan(step * count_, count_);
      if (variant == Variant::cb) {
        move(values.subspan(step / 2 * 2 * count_, 2 * count_),
             {.offset = step % 2 * sizeof(double), .stride = 2 * sizeof(double)});
      } else if (variant == Variant::ib_masked) {
        move(array, {.active = experiment_.halves_[2 * step]});
        move(array, {.active = experiment_.halves_[2 * step + 1]});
      } else if (variant == Variant::ib && step == 0 && experiment_.first_ == 0 && count_ > 0) {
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
  MpiJob& job_;
  const Contender& contender_;
  MemoryTracker* tracker_;
  int64_t count_;
  uint64_t seed_;
  ScratchFile data_file_;
};

StreamExperiment::StreamExperiment(MpiJob& job, int64_t vps)
    : job_(job),
      vps_(vps),
      first_(vps * job.rank() / job.size()),
      count_(vps * (job.rank() + 1) / job.size() - first_) {
  check_memory_for(job, count_ * doubles_per_vp * 16);
  job.collectively([&] {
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

StreamTrialResult StreamExperiment::run(const Contender& contender, Variant variant,
                                        MemoryTracker* tracker) {
  job_.stop_if_interrupted();
  return Trial(*this, contender, tracker).run(variant);
}

}  // namespace clf::bench
