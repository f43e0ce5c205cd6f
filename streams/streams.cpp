#include "streams/streams.hpp"

namespace clf::streams {
namespace {

// No amount of writing gets from here to the greatest size of a stream.
constexpr int64_t far = max_size / 2;

}  // namespace

Streams::Streams(Storage& storage, Section section, bool writable)
    : storage_(storage),
      group_(storage.group()),
      vps_(storage.share().count),
      writable_(writable),
      cache_(storage.data()),
      rows_(group_, storage.data(), cache_, storage.share(), storage.header(),
            std::move(section.spans)),
      log_(group_, storage.data(), cache_, rows_, storage.share(), storage.header().data_end,
           std::move(section.superblocks)),
      cursors_(log_, vps_),
      has_log_(storage.header().data_end > storage.header().segments.end_in_file()) {}

void Streams::check_writable() const {
  if (!writable_) fail(Code::invalid_argument, "the file is open for reading only");
}

void Streams::check_room(int64_t vp, size_t size) const {
  if (size <= static_cast<size_t>(max_size - cursors_.tell(vp))) return;
  fail(Code::invalid_argument, "a stream holds at most 2^61 bytes");
}

Ballot Streams::ballot_for(const Batch& batch) {
  Ballot ballot{.independent = 1, .has_log = has_log() ? 1 : 0};
  if (vps_ == 0) return {};
  if (!batch.is_uniform()) return ballot;
  const auto size = static_cast<int64_t>(batch.size);
  if (has_log() && size > 0) {
    // The rows serve only for bytes that they have, and that no block hides.
    const int64_t end = cursors_.tell(0) + size;
    if (end > std::min(rows_.length(), log_.lowest())) return ballot;
    cursors_.flush();
    if (end > log_.lowest()) return ballot;
  }
  const std::optional<int64_t> position = cursors_.common_position();
  if (!position) return ballot;
  ballot.independent = 0;
  ballot.strided = batch.stride != batch.size ? 1 : 0;
  ballot.size.set(size);
  ballot.position.set(*position);
  return ballot;
}

std::optional<Step> Streams::agree(Call call, const Batch& batch) {
  Ballot ballot;
  group_.attempt([&] { ballot = ballot_for(batch); });
  ballot = group_.vote(call, ballot);
  has_log_ |= ballot.has_log != 0;
  if (ballot.independent != 0 || ballot.size.disputed() || ballot.position.disputed()) return {};
  return Step{ballot.position.greatest(), ballot.size.greatest(), ballot.strided != 0};
}

void Streams::write(const std::byte* buffer, const Transfer& transfer) {
  Batch batch;
  group_.attempt([&] {
    check_writable();
    batch = Batch(transfer.pieces, transfer.buffer_size, transfer.element_size, vps_, false);
    if (!went_far_) return;
    batch.for_each(
        [&](size_t vp, size_t, size_t size) { check_room(static_cast<int64_t>(vp), size); });
  });
  const std::optional<Step> step = agree(Call::write, batch);
  if (step && step->size == 0) return;
  if (step && rows_.can_write(*step)) {
    mode_ = rows_.write(*step, buffer + batch.offset, batch.stride);
    group_.attempt([&] { cursors_.gather_at(step->position + step->size); });
    return;
  }
  mode_ = Mode::ib;
  group_.attempt([&] { cursors_.write(batch, buffer); });
}

// A read that may have gone to the file ends with a second reduction, so that no rank goes on with
// its data while another has found damage.
size_t Streams::read(std::byte* buffer, const Transfer& transfer, std::span<size_t> counts) {
  Batch batch;
  group_.attempt([&] {
    batch = Batch(transfer.pieces, transfer.buffer_size, transfer.element_size, vps_, true);
    if (!counts.empty()) check_entries("`counts`", counts.size(), vps_);
  });
  std::optional<Step> step = agree(Call::read, batch);
  size_t total = 0;
  if (!step) {
    mode_ = Mode::ib;
    group_.attempt([&] { total = cursors_.read(batch, buffer, counts); });
    group_.vote(Call::read);
    return total;
  }
  if (const int64_t left = rows_.length() - step->position; left < step->size) {
    // The pieces are not filled, so what is read does not lie packed.
    step = {step->position, std::max<int64_t>(left, 0), true};
  }
  std::ranges::fill(counts, step->size);
  if (step->size == 0) return 0;
  const int64_t fetches_before = rows_.fetches();
  mode_ = rows_.read(*step, buffer + batch.offset, batch.stride);
  group_.attempt([&] { cursors_.gather_at(step->position + step->size); });
  if (rows_.fetches() != fetches_before) group_.vote(Call::read);
  return vps_ * step->size;
}

int64_t Streams::target_of(int64_t vp, int64_t offset, From from) const {
  int64_t base = 0;
  if (from == From::current) base = cursors_.tell(vp);
  if (from == From::end) base = cursors_.size(vp);
  if (offset < -base || offset > max_size - base) {
    fail(Code::invalid_argument, "VP {} cannot seek by {} from position {}",
         storage_.share().first + vp, offset, base);
  }
  return base + offset;
}

void Streams::seek(const Seek& seek) {
  const uint8_t* active = nullptr;
  std::optional<int64_t> common;
  const auto for_each_target = [&](const auto& visit) {
    for_each_active(active, vps_, [&](size_t i) {
      const auto vp = static_cast<int64_t>(i);
      visit(vp, target_of(vp, seek.offsets ? (*seek.offsets)[vp] : seek.offset, seek.from));
    });
  };
  group_.attempt([&] {
    active = checked_mask(seek.active, vps_);
    if (seek.offsets) check_entries("`offsets`", seek.offsets->size(), vps_);
    const bool same_base = seek.from == From::start ||
                           (seek.from == From::current ? cursors_.are_together() : !has_log());
    if (vps_ > 0 && active == nullptr && !seek.offsets && same_base) {
      common = target_of(0, seek.offset, seek.from);
    } else {
      for_each_target([](int64_t, int64_t) {});
    }
  });
  group_.vote(Call::seek);
  group_.attempt([&] {
    if (!common) return for_each_target([&](int64_t vp, int64_t to) { move(vp, to); });
    went_far_ |= *common > far;
    cursors_.gather_at(*common);
  });
}

void Streams::move(int64_t vp, int64_t position) {
  went_far_ |= position > far;
  cursors_.seek(vp, position);
}

void Streams::seek_one(int64_t vp, int64_t offset, From from) {
  move(vp, target_of(vp, offset, from));
}

// The superblocks that are not full go side by side after all else. Returns their end.
int64_t Streams::write_tails() {
  const auto all = group_.gather<2>({log_.end_in_file(), log_.tail_size()});
  int64_t end = 0;
  for (const auto [written_end, tail] : all) end = std::max(end, written_end);
  for (int rank = 0; rank < group_.size(); ++rank) {
    if (rank == group_.rank()) group_.attempt([&] { log_.write_tail(end); });
    end += all[rank][1];
  }
  return end;
}

bool Streams::has_changes() const {
  return storage_.is_marked() || storage_.data().was_written() || rows_.has_unwritten_row() ||
         cursors_.have_written();
}

void Streams::close() {
  group_.attempt([&] { cursors_.flush(); });
  const Ballot ballot =
      group_.vote(Call::close, {.has_log = has_log() ? 1 : 0, .changed = has_changes() ? 1 : 0});
  if (ballot.changed == 0) return storage_.close();
  rows_.flush();
  const int64_t end = ballot.has_log != 0 ? write_tails() : rows_.segments().end_in_file();
  Section section;
  group_.attempt([&] { section = {rows_.take_spans(), log_.take_superblocks()}; });
  storage_.commit(rows_.segments(), end, section);
  storage_.close();
  group_.vote(Call::close);
}

}  // namespace clf::streams
