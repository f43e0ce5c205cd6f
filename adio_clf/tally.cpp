#include "adio_clf/tally.hpp"

#include <algorithm>
#include <ctime>
#include <utility>

namespace clf {
namespace {

Tally::Clock::duration processor_time() {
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

Bytes Figures::encode() const {
  ByteWriter writer;
  for (const int64_t time : foreground) writer.put_signed(time);
  for (const int64_t time : background) writer.put_signed(time);
  for (const auto& [row, counts] : accesses) {
    const auto& [call, method] = row;
    for (const int64_t number : std::initializer_list<int64_t>{
             static_cast<int64_t>(call.direction), call.together, call.posted, call.shared_pointer,
             static_cast<int64_t>(method), counts.calls, counts.bytes, counts.pieces}) {
      writer.put_signed(number);
    }
  }
  return writer.take();
}

Figures Figures::decode(ByteSpan bytes) {
  ByteReader reader(bytes);
  const auto next = [&] { return reader.get_signed(); };
  Figures figures;
  std::ranges::generate(figures.foreground, next);
  std::ranges::generate(figures.background, next);
  while (reader.remaining() != 0) {
    const Call call{static_cast<Direction>(next()), next() != 0, next() != 0, next() != 0};
    const auto method = static_cast<Method>(next());
    figures.accesses[{call, method}] = {next(), next(), next()};
  }
  return figures;
}

void Tally::count(Call call, Method method, const Counts& counts) {
  const std::lock_guard lock(mutex_);
  figures_.accesses[{call, method}].add(counts);
}

void Tally::charge(Stage stage, Ground ground, Clock::duration time) {
  const std::lock_guard lock(mutex_);
  auto& times = ground == Ground::fore ? figures_.foreground : figures_.background;
  times[static_cast<size_t>(stage)] += std::chrono::nanoseconds(time).count();
}

Figures Tally::figures() const {
  const std::lock_guard lock(mutex_);
  return figures_;
}

void Timed::start(Stage stage, Ground ground) {
  outer_ = std::exchange(innermost, this);
  stage_ = stage;
  ground_ = outer_ ? outer_->ground_ : ground;
  start_ = Tally::Clock::now();
  if (stage == Stage::servers) processor_at_start_ = processor_time();
}

void Timed::stop() {
  Tally::Clock::duration busy{};
  if (stage_ == Stage::servers) busy = processor_time() - processor_at_start_;
  const auto whole = Tally::Clock::now() - start_;
  const auto own = whole - inner_;
  busy = std::min(busy, own);
  if (busy.count() != 0) tally_->charge(Stage::packing, ground_, busy);
  tally_->charge(stage_, ground_, own - busy);
  innermost = outer_;
  if (outer_) outer_->inner_ += whole;
}

}  // namespace clf
