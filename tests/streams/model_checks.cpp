// Random sequences of calls, against one vector of bytes for each VP. All ranks draw the same
// numbers and keep the whole model. STREAM_SEEDS=FIRST,COUNT runs other seeds.
#include <algorithm>
#include <cstdio>
#include <cstdlib>
#include <set>

#include "tests/harness/seeded_random.hpp"
#include "tests/streams/ranks.hpp"

namespace clf::streams::test {
namespace {

struct Vp {
  void write(std::string_view piece) {
    if (piece.empty()) return;
    bytes.resize(std::max(bytes.size(), position + piece.size()));
    position += piece.copy(&bytes[position], piece.size());
  }
  std::string read(size_t size) {
    std::string piece = bytes.substr(std::min(position, bytes.size()), size);
    position += piece.size();
    return piece;
  }
  int64_t base(From from) const {
    return static_cast<int64_t>(from == From::start ? 0
                                : from == From::end ? bytes.size()
                                                    : position);
  }

  std::string bytes;
  size_t position = 0;
};

// The most general mode that a call may need.
using ModeLimit = Mode;

class Sequence {
 public:
  explicit Sequence(uint64_t seed)
      : random_(std::mt19937_64(seed)), name_(path(std::to_string(seed))) {
    // Small files, and ones with several superblocks and CB rows of few or many VPs.
    const std::array<std::array<size_t, 2>, 6> kinds{
        {{3, 20}, {12, 40}, {40, 6000}, {700, 100}, {5, 300000}, {20000, 60}}};
    const auto [most_vps, largest] = kinds[seed % 8 < 6 ? seed % 8 : seed % 2];
    extents_ = {1 + static_cast<int64_t>(below(most_vps)), 1 + static_cast<int64_t>(below(2))};
    model_.resize(extents_[0] * extents_[1]);
    largest_ = largest;
    element_ = one_in(2) ? 8 : 1 + below(largest);
  }

  std::set<Mode> go() {
    for (const Access access : {Access::create, Access::read, Access::update, Access::update}) {
      session(access);
    }
    session(Access::read);
    check_conversion();
    return modes_;
  }

 private:
  size_t below(size_t bound) { return random_.below(bound); }
  bool one_in(int64_t chances) { return random_.one_in(chances); }
  std::string noise(size_t size) {
    std::string bytes(size, 0);
    uint64_t state = random_.bits();
    for (char& byte : bytes)
      byte = static_cast<char>((state = state * 6364136223846793005 + 1) >> 56);
    return bytes;
  }
  template <typename Item>
  std::span<const Item> own(const std::vector<Item>& all) const {
    return all.empty() ? std::span<const Item>() : std::span(all).subspan(first_, count_);
  }
  bool is_own(size_t vp) const { return vp >= first_ && vp < first_ + count_; }

  // Ranks outside the session follow the model with no file, so that their numbers stay in step.
  void session(Access access) {
    const auto size = static_cast<int>(1 + below(ranks()));
    std::vector<int64_t> boundaries{0, std::ssize(model_)};
    while (std::ssize(boundaries) <= size)
      boundaries.push_back(static_cast<int64_t>(below(model_.size() + 1)));
    std::ranges::sort(boundaries);
    Shape shape{access == Access::create || one_in(2) ? extents_ : std::vector<int64_t>()};
    if (one_in(2) && rank() < size) shape.local_count = boundaries[rank() + 1] - boundaries[rank()];
    first_ = count_ = 0;
    on_ranks(size, [&](MPI_Comm communicator) {
      file_ = std::make_unique<File>(communicator, name_, access, shape);
      EXPECT_EQ(file_->extents(), extents_);
      first_ = file_->first_vp();
      count_ = file_->local_count();
    });
    for (Vp& vp : model_) vp.position = 0;
    // Each phase limits its calls to what one mode can serve, and may be left out.
    for (const ModeLimit limit : {Mode::nb, Mode::cb, Mode::nb, Mode::ib, Mode::nb, Mode::cb}) {
      for (size_t left = one_in(3) ? 0 : below(limit == Mode::ib ? 25 : 8); left > 0; --left) {
        call(limit, access != Access::read);
      }
    }
    const bool read_all = access == Access::read || one_in(3);
    if (file_) finish(read_all);
    barrier();
  }

  void finish(bool read_all) {
    const std::vector<std::string> found =
        read_all ? read_whole(*file_) : std::vector<std::string>();
    for (size_t i = 0; i < found.size(); ++i) {
      ASSERT_TRUE(found[i] == model_[first_ + i].bytes) << "VP " << first_ + i;
    }
    file_->close();
    file_.reset();
  }

  void call(ModeLimit limit, bool writable) {
    const size_t kind = below(limit == Mode::ib ? 8 : 5);
    if (kind < 4) transfer(limit, writable && kind < 3);
    if (kind == 4) seek(limit);
    for (size_t left = kind > 4 ? 1 + below(6) : 0; left > 0; --left) elemental(writable);
    for (size_t vp = first_; vp < first_ + count_; vp += 1 + count_ / 16) {
      const Stream stream = file_->stream(static_cast<int64_t>(vp));
      ASSERT_EQ(stream.tell(), model_[vp].position);
      ASSERT_EQ(stream.size(), model_[vp].bytes.size());
      ASSERT_EQ(stream.eof(), model_[vp].position >= model_[vp].bytes.size());
    }
  }

  std::vector<uint8_t> draw_mask(ModeLimit limit) {
    std::vector<uint8_t> mask(one_in(2) ? 0 : model_.size(), 1);
    const int64_t odds = 1 + random_.below(4);
    for (uint8_t& flag : mask) flag = limit == Mode::ib && one_in(odds) ? 0 : 200;
    return mask;
  }

  void transfer(ModeLimit limit, bool writing) {
    const size_t size = limit == Mode::nb || one_in(3) ? element_ : below(largest_);
    std::vector<size_t> sizes(model_.size(), size);
    const bool ragged = limit == Mode::ib && one_in(2);
    for (size_t& each : sizes) each = ragged ? below(size + 1) : size;
    const std::vector<uint8_t> mask = draw_mask(limit);
    Pieces pieces{.offset = below(3), .active = own(mask)};
    if (limit != Mode::nb && one_in(2)) pieces.stride = size + below(9);
    ragged || one_in(4) ? void(pieces.sizes = own(sizes)) : void(pieces.size = size);

    std::string buffer(pieces.offset, '-');
    std::string expected = buffer;
    std::vector<size_t> expected_counts;
    for (size_t vp = 0; vp < model_.size(); ++vp) {
      std::string slot = noise(std::max(sizes[vp], pieces.stride));
      if (is_own(vp)) buffer += slot;
      const size_t moved = mask.empty() || mask[vp] != 0 ? sizes[vp] : 0;
      if (writing) model_[vp].write(std::string_view(slot).substr(0, moved));
      const std::string got = writing ? "" : model_[vp].read(moved);
      if (!is_own(vp)) continue;
      expected += slot.replace(0, got.size(), got);
      expected_counts.push_back(got.size());
    }
    if (!file_) return;
    std::vector<size_t> counts(count_, writing ? 0 : 99);
    writing ? file_->write(buffer, pieces) : void(file_->read(buffer, pieces, counts));
    ASSERT_EQ(counts, expected_counts);
    ASSERT_TRUE(buffer == expected);
    modes_.insert(file_->mode());
  }

  // Mostly within the stream, and at times a little beyond its end.
  int64_t draw_position(const Vp& vp, ModeLimit limit) {
    const size_t position = one_in(3) ? vp.bytes.size() : below(vp.bytes.size() + 2 * element_ + 1);
    return static_cast<int64_t>(position - (limit == Mode::nb ? position % element_ : 0));
  }

  void seek(ModeLimit limit) {
    const std::vector<uint8_t> mask = draw_mask(limit);
    const auto from = static_cast<From>(below(3));
    const bool each = one_in(2);
    const int64_t common = draw_position(model_[0], limit);
    int64_t offset = common - model_[0].base(from);
    for (const Vp& vp : model_) offset = std::max(offset, -vp.base(from));
    std::vector<int64_t> offsets;
    for (size_t i = 0; i < model_.size(); ++i) {
      Vp& vp = model_[i];
      const int64_t to = limit == Mode::ib ? draw_position(vp, limit) : common;
      offsets.push_back(each ? to - vp.base(from) : offset);
      if (mask.empty() || mask[i] != 0) vp.position = vp.base(from) + offsets.back();
    }
    if (!file_) return;
    each ? file_->seek_each(own(offsets), from, own(mask)) : file_->seek(offset, from, own(mask));
  }

  void elemental(bool writable) {
    const size_t number = below(one_in(2) ? model_.size() : std::min<size_t>(model_.size(), 2));
    Vp& vp = model_[number];
    std::optional<Stream> stream;
    if (is_own(number)) stream = file_->stream(static_cast<int64_t>(number));
    if (one_in(2)) {
      const auto from = static_cast<From>(below(3));
      const int64_t to = draw_position(vp, Mode::ib);
      if (stream) stream->seek(to - vp.base(from), from);
      vp.position = to;
    }
    std::string piece = noise(below(one_in(2) ? 20 : 3 * largest_));
    if (one_in(2) && writable) {
      vp.write(piece);
      if (stream) stream->write(piece.data(), piece.size());
      return;
    }
    const std::string expected = vp.read(piece.size());
    if (!stream) return;
    piece.resize(stream->read(piece.data(), piece.size()));
    ASSERT_TRUE(piece == expected);
  }

  void check_conversion() {
    size_t longest = 0;
    for (const Vp& vp : model_) longest = std::max(longest, vp.bytes.size());
    const std::string padding = noise(1 + longest / 6 + below(8));
    const size_t rows = (longest + padding.size() - 1) / padding.size();
    on_ranks(static_cast<int>(1 + below(ranks())), [&](MPI_Comm communicator) {
      EXPECT_EQ(to_plain_array(communicator, name_, name_ + "a", std::as_bytes(std::span(padding))),
                rows);
    });
    std::string expected;
    for (size_t row = 0; row < rows; ++row) {
      for (Vp& vp : model_) {
        vp.position = row * padding.size();
        const std::string element = vp.read(padding.size());
        expected += element + padding.substr(element.size());
      }
    }
    ASSERT_TRUE(contents(name_ + "a") == expected);
    for (const char* ending : {"", ".meta", "a", "a.meta"}) erase(name_ + ending);
  }

  clf::test::SeededRandom random_;
  std::string name_;
  std::vector<int64_t> extents_;
  std::vector<Vp> model_;
  size_t largest_ = 0;
  size_t element_ = 0;
  std::unique_ptr<File> file_;
  size_t first_ = 0;
  size_t count_ = 0;
  std::set<Mode> modes_;
};

TEST(Model, RandomCallsMatch) {
  uint64_t first = 0;
  uint64_t count = 16;
  if (const char* seeds = std::getenv("STREAM_SEEDS")) {
    ASSERT_EQ(std::sscanf(seeds, "%lu,%lu", &first, &count), 2);
  }
  std::set<Mode> modes;
  for (uint64_t seed = first; seed < first + count; ++seed) {
    SCOPED_TRACE("seed " + std::to_string(seed));
    modes.merge(Sequence(seed).go());
  }
  if (rank() == 0 && count > 8) {
    EXPECT_EQ(modes.size(), 3);
  }
}

}  // namespace
}  // namespace clf::streams::test
