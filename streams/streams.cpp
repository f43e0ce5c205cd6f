#include "streams/streams.hpp"

namespace clf::streams {
namespace {

// Writes check the size limit only once a seek has passed this: writing alone never gets so far.
constexpr int64_t near_size_limit = max_size / 2;

}  // namespace

Streams::Streams(Storage& storage, Section section, bool writable)
    : storage_(storage),
      group_(storage.group()),
      vps_(storage.vp_range().count),
      writable_(writable),
      cache_(storage.data()),
      rows_(group_, storage.data(), cache_, storage.vp_range(), storage.header(),
            std::move(section.spans)),
      log_(group_, storage.data(), cache_, rows_, storage.vp_range(), storage.header().data_end,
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

Vote Streams::vote_for(const Batch& batch) {
  Vote vote{.independent = 1, .has_log = has_log() ? 1 : 0};
  if (vps_ == 0) return {};
  if (!batch.is_uniform()) return vote;
  const auto size = static_cast<int64_t>(batch.size);
  if (has_log() && size > 0) {
    // The rows serve only for bytes that they have, and that no block hides.
    const int64_t end = cursors_.tell(0) + size;
    if (end > std::min(rows_.length(), log_.lowest())) return vote;
    cursors_.flush();
    if (end > log_.lowest()) return vote;
  }
  const std::optional<int64_t> position = cursors_.common_position();
  if (!position) return vote;
  vote.independent = 0;
  vote.strided = batch.stride != batch.size ? 1 : 0;
  vote.size.set(size);
  vote.position.set(*position);
  return vote;
}

std::optional<UniformAccess> Streams::agree_on_access(Call call, const Batch& batch) {
  Vote vote;
  group_.attempt([&] { vote = vote_for(batch); });
  vote = group_.agree(call, vote);
  has_log_ |= vote.has_log != 0;
  if (vote.independent != 0 || vote.size.differs() || vote.position.differs()) return {};
  return UniformAccess{vote.position.max(), vote.size.max(), vote.strided != 0};
}

void Streams::write(const std::byte* buffer, const Transfer& transfer) {
  Batch batch;
  group_.attempt([&] {
    check_writable();
    batch = Batch(transfer.pieces, transfer.buffer_size, transfer.element_size, vps_, false);
    if (!near_size_limit_) return;
    batch.for_each(
        [&](size_t vp, size_t, size_t size) { check_room(static_cast<int64_t>(vp), size); });
  });
  const std::optional<UniformAccess> access = agree_on_access(Call::write, batch);
  if (access && access->size == 0) return;
  if (access && rows_.can_write(*access)) {
    mode_ = rows_.write(*access, buffer + batch.offset, batch.stride);
    group_.attempt([&] { cursors_.seek_all(access->position + access->size); });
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
  std::optional<UniformAccess> access = agree_on_access(Call::read, batch);
  size_t total = 0;
  if (!access) {
    mode_ = Mode::ib;
    group_.attempt([&] { total = cursors_.read(batch, buffer, counts); });
    group_.agree(Call::read);
    return total;
  }
  if (const int64_t left = rows_.length() - access->position; left < access->size) {
    // The pieces are not filled, so what is read does not lie packed.
    access = {access->position, std::max<int64_t>(left, 0), true};
  }
  std::ranges::fill(counts, access->size);
  if (access->size == 0) return 0;
  const int64_t fetches_before = rows_.fetches();
  mode_ = rows_.read(*access, buffer + batch.offset, batch.stride);
  group_.attempt([&] { cursors_.seek_all(access->position + access->size); });
  if (rows_.fetches() != fetches_before) group_.agree(Call::read);
  return vps_ * access->size;
}

int64_t Streams::target_of(int64_t vp, int64_t offset, From from) const {
  int64_t base = 0;
  if (from == From::current) base = cursors_.tell(vp);
  if (from == From::end) base = cursors_.size(vp);
  if (offset < -base || offset > max_size - base) {
    fail(Code::invalid_argument, "VP {} cannot seek by {} from position {}",
         storage_.vp_range().first + vp, offset, base);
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
    const bool same_base =
        seek.from == From::start ||
        (seek.from == From::current ? cursors_.has_single_position() : !has_log());
    if (vps_ > 0 && active == nullptr && !seek.offsets && same_base) {
      common = target_of(0, seek.offset, seek.from);
    } else {
      for_each_target([](int64_t, int64_t) {});
    }
  });
  group_.agree(Call::seek);
  group_.attempt([&] {
    if (!common) return for_each_target([&](int64_t vp, int64_t to) { move(vp, to); });
    near_size_limit_ |= *common > near_size_limit;
    cursors_.seek_all(*common);
  });
}

void Streams::move(int64_t vp, int64_t position) {
  near_size_limit_ |= position > near_size_limit;
  cursors_.seek(vp, position);
}

void Streams::seek_one(int64_t vp, int64_t offset, From from) {
  move(vp, target_of(vp, offset, from));
}

// Writes each rank's unfinished superblock, side by side after all other data. Returns their end.
int64_t Streams::write_tails() {
  const auto all = group_.gather(std::array{log_.end_in_file(), log_.tail_size()});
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
  const Vote vote =
      group_.agree(Call::close, {.has_log = has_log() ? 1 : 0, .changed = has_changes() ? 1 : 0});
  if (vote.changed == 0) return storage_.close();
  rows_.flush();
  const int64_t end = vote.has_log != 0 ? write_tails() : rows_.segments().end_in_file();
  Section section;
  group_.attempt([&] { section = {rows_.take_spans(), log_.take_superblocks()}; });
  storage_.commit(rows_.segments(), end, section);
  storage_.close();
  group_.agree(Call::close);
}

}  // namespace clf::streams
