#include "mpi_io/runtime/statistics.hpp"

#include <algorithm>
#include <ctime>
#include <utility>

namespace clf {
namespace {

Statistics::Clock::duration processor_time() {
  timespec time{};
  ::clock_gettime(CLOCK_THREAD_CPUTIME_ID, &time);
  return std::chrono::seconds(time.tv_sec) + std::chrono::nanoseconds(time.tv_nsec);
}

}  // namespace

void Counts::add(const Counts& more) {
  calls += more.calls;
  bytes += more.bytes;
  pieces += more.pieces;
}

Bytes Totals::encode() const {
  ByteWriter writer;
  for (const int64_t time : foreground) writer.put_signed(time);
  for (const int64_t time : background) writer.put_signed(time);
  for (const auto& [row, counts] : accesses) {
    const auto& [call, method] = row;
    for (const int64_t number : std::initializer_list<int64_t>{
             static_cast<int64_t>(call.direction), call.collective, call.nonblocking,
             call.shared_pointer, static_cast<int64_t>(method), counts.calls, counts.bytes,
             counts.pieces}) {
      writer.put_signed(number);
    }
  }
  return writer.take();
}

Totals Totals::decode(ByteSpan bytes) {
  ByteReader reader(bytes);
  const auto next = [&] { return reader.get_signed(); };
  Totals totals;
  std::ranges::generate(totals.foreground, next);
  std::ranges::generate(totals.background, next);
  while (reader.remaining() != 0) {
    const Call call{static_cast<Direction>(next()), next() != 0, next() != 0, next() != 0};
    const auto method = static_cast<MethodId>(next());
    totals.accesses[{call, method}] = {next(), next(), next()};
  }
  return totals;
}

void Statistics::count(Call call, MethodId method, const Counts& counts) {
  const MutexLock lock(mutex_);
  totals_.accesses[{call, method}].add(counts);
}

void Statistics::charge(Stage stage, Thread thread, Clock::duration time) {
  const MutexLock lock(mutex_);
  auto& times = thread == Thread::program ? totals_.foreground : totals_.background;
  times[static_cast<size_t>(stage)] += std::chrono::nanoseconds(time).count();
}

Totals Statistics::totals() const {
  const MutexLock lock(mutex_);
  return totals_;
}

void StageTimer::start(Stage stage, Thread thread) {
  outer_ = std::exchange(innermost, this);
  stage_ = stage;
  thread_ = outer_ ? outer_->thread_ : thread;
  start_ = Statistics::Clock::now();
  if (stage == Stage::servers) processor_at_start_ = processor_time();
}

void StageTimer::stop() {
  Statistics::Clock::duration busy{};
  if (stage_ == Stage::servers) busy = processor_time() - processor_at_start_;
  const auto whole = Statistics::Clock::now() - start_;
  const auto own = whole - inner_;
  busy = std::min(busy, own);
  if (busy.count() != 0) statistics_->charge(Stage::packing, thread_, busy);
  statistics_->charge(stage_, thread_, own - busy);
  innermost = outer_;
  if (outer_) outer_->inner_ += whole;
}

}  // namespace clf
