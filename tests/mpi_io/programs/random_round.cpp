#include "tests/mpi_io/programs/random_round.hpp"

#include <chrono>
#include <thread>

namespace clf::test {
namespace {

// MPI_Barrier spins, which starves the daemons and the other ranks when cores are few.
void sleeping_barrier() {
  MPI_Request request = MPI_REQUEST_NULL;
  MPI_Ibarrier(MPI_COMM_WORLD, &request);
  for (int done = 0; MPI_Test(&request, &done, MPI_STATUS_IGNORE) == MPI_SUCCESS && !done;) {
    std::this_thread::sleep_for(std::chrono::microseconds(50));
  }
}

// Every rank makes the same draws and models every rank's writes, so no data crosses between them.
class Round {
 public:
  Round(uint64_t seed, const RoundRules& rules, const std::string& name, Log& log)
      : random_(seed), rules_(rules), name_(name), log_(log) {
    MPI_Comm_rank(MPI_COMM_WORLD, &rank_);
    MPI_Comm_size(MPI_COMM_WORLD, &ranks_);
    // With a cache, mostly files of many blocks.
    const int64_t usual = random_.pick({500, 5'000, 50'000, 300'000}) * (rules.hints.cache ? 8 : 1);
    const int64_t most = random_.one_in(12) ? rules.largest : std::min(usual, rules.largest);
    reach_ = random_.between(most / 2, most);
  }

  std::string play() {
    open_and_use(MPI_MODE_CREATE | MPI_MODE_EXCL | random_.pick({MPI_MODE_RDWR, MPI_MODE_WRONLY}));
    for (int64_t more = random_.between(1, 2); more > 0; --more) {
      open_and_use(random_.pick({MPI_MODE_RDWR, MPI_MODE_RDWR, MPI_MODE_RDONLY}));
    }
    read_with_fewer_ranks();
    if (rank_ == 0) read_whole_file();
    // So that a rank which fails in the next round cannot end this one early.
    sleeping_barrier();
    return model_;
  }

 private:
  int64_t size() const { return std::ssize(model_); }

  void open_and_use(int mode) {
    const Hints hints = random_hints(SeededRandom(random_.bits()), rules_.hints, reach_);
    mode_ = mode;
    write_behind_ = hints.contains("clf_write_behind") && hints.at("clf_write_behind") == "enable";
    CheckedFile file(MPI_COMM_WORLD, name_, mode, hints, log_);
    for (int64_t phases = random_.between(1, 3); phases > 0; --phases) {
      if (mode == MPI_MODE_RDONLY || (mode == MPI_MODE_RDWR && random_.one_in(2))) {
        read_phase(file);
      } else {
        write_phase(file);
        if (random_.one_in(4)) resize(file);
      }
    }
    file.close();
    sleeping_barrier();
  }

  // Makes what has been done visible to all. A write that returned is on the servers, so a barrier
  // is enough where the standard would ask for a sync on each side of it, unless writes are held
  // back.
  void settle(CheckedFile& file) {
    const bool by_the_standard = random_.one_in(10) || write_behind_;
    if (by_the_standard) file.sync();
    sleeping_barrier();
    if (by_the_standard) file.sync();
  }

  void change_method(CheckedFile& file) {
    if (!rules_.hints.cache) return;
    if (random_.one_in(3)) file.set_hint("clf_collective", random_method(random_));
    if (random_.one_in(6)) file.set_atomicity(random_.one_in(3));
  }

  void resize(CheckedFile& file) {
    const int64_t wanted = random_.one_in(8) ? 0 : random_.between(0, reach_);
    if (random_.one_in(4) && !rules_.stock) {
      file.preallocate(wanted);
      model_.resize(std::max(wanted, size()));
    } else {
      file.set_size(wanted);
      model_.resize(wanted);
    }
    settle(file);
  }

  void write_phase(CheckedFile& file) {
    const Sharing sharing = random_.one_in(4) ? Sharing::shared : Sharing::disjoint;
    const std::vector<View> views = random_views(random_, {ranks_, sharing, reach_, rules_.stock});
    const AccessRules rules{.end = random_.between(reach_ / 2, reach_),
                            .may_name_a_byte_twice = sharing == Sharing::disjoint,
                            .plain = rules_.stock};
    const int64_t steps = random_.between(1, 3);
    std::vector<std::vector<Access>> accesses(ranks_);
    for (int rank = 0; rank < ranks_; ++rank) {
      accesses[rank] = random_accesses(SeededRandom(random_.bits()), rules, views[rank], steps);
    }
    const auto common = sharing == Sharing::shared ? std::optional(random_.bits()) : std::nullopt;

    file.set_view(views[rank_]);
    for (int64_t step = 0; step < steps; ++step) {
      change_method(file);
      const bool collective = !random_.one_in(3);
      const bool read_back = random_.one_in(3) && (mode_ & MPI_MODE_RDWR) != 0;
      const Access& own = accesses[rank_][step];
      Buffer buffer = model_write(views[rank_], own, common);
      const std::string before = buffer.bytes();
      file.transfer(Direction::write, collective, own, buffer, own.size());
      require_same_bytes("the written buffer", buffer.bytes(), before);
      // A rank sees its own writes at once.
      if (read_back && !own.names_a_byte_twice) read(file, views[rank_], own, false);
      for (int rank = 0; rank < ranks_; ++rank) {
        if (rank != rank_) model_write(views[rank], accesses[rank][step], common);
      }
    }
    settle(file);
  }

  // Returns the buffer to write. Where views meet, the bytes come from `common` and the offset
  // alone, so that the order of the writes does not matter.
  Buffer model_write(const View& view, const Access& access, std::optional<uint64_t> common) {
    Buffer buffer(access, access.noise);
    if (access.size() == 0) return buffer;
    const int64_t first = access.position * view.etype.size();
    std::string data = buffer.pack();
    model_.resize(std::max(size(), view.offset_of(first + access.size() - 1) + 1));
    view.for_each_byte(first, access.size(), [&](int64_t i, int64_t offset) {
      if (common) data[i] = static_cast<char>(SplitMix64::mix(*common + offset));
      model_[offset] = data[i];
    });
    if (common) buffer.unpack(data);
    return buffer;
  }

  void read_phase(CheckedFile& file) {
    const bool overlapping = random_.one_in(2) && mode_ == MPI_MODE_RDONLY && !rules_.stock;
    const Sharing sharing =
        overlapping ? Sharing::overlapping : random_.pick({Sharing::disjoint, Sharing::shared});
    const View view = random_views(random_, {ranks_, sharing, reach_, rules_.stock})[rank_];
    const int64_t past_the_end = random_.one_in(2) && !rules_.stock ? random_.magnitude(reach_) : 0;
    const AccessRules rules{.end = size() + past_the_end, .plain = rules_.stock};
    const int64_t steps = random_.between(1, 3);
    const SeededRandom own(random_.bits() + rank_);

    file.set_view(view);
    file.require_size(size());
    const bool has_an_end = !overlapping && !view.tile.empty();
    if (random_.one_in(3) && has_an_end && !rules_.stock) file.seek_to_end(size());
    for (const Access& access : random_accesses(own, rules, view, steps)) {
      change_method(file);
      read(file, view, access, !random_.one_in(3));
    }
    sleeping_barrier();
  }

  // A read stops at its first byte that lies past the end of the file.
  void read(CheckedFile& file, const View& view, const Access& access, bool collective) {
    const int64_t first = access.position * view.etype.size();
    const int64_t length =
        access.size() > 0 ? std::min(access.size(), view.index_reaching(size(), first) - first) : 0;
    Buffer buffer(access, ~access.noise);
    Buffer expected = buffer;
    std::string data = expected.pack();
    view.for_each_byte(first, length, [&](int64_t i, int64_t offset) { data[i] = model_[offset]; });
    expected.unpack(data);
    file.transfer(Direction::read, collective, access, buffer, length);
    require_same_bytes("the data read", buffer.pack(), data);
    require_same_bytes("the buffer with its gaps", buffer.bytes(), expected.bytes());
  }

  void read_with_fewer_ranks() {
    const int readers = static_cast<int>(random_.between(1, ranks_));
    SeededRandom random(random_.bits());
    if (readers == ranks_) return;
    MPI_Comm comm = MPI_COMM_NULL;
    MPI_Comm_split(MPI_COMM_WORLD, rank_ < readers ? 0 : MPI_UNDEFINED, rank_, &comm);
    if (comm == MPI_COMM_NULL) return;
    CheckedFile file(comm, name_, MPI_MODE_RDONLY,
                     random_hints(SeededRandom(random.bits()), rules_.hints, reach_), log_);
    const View view =
        random_views(random, {readers, Sharing::disjoint, reach_, rules_.stock})[rank_];
    file.set_view(view);
    const AccessRules rules{.end = size(), .plain = rules_.stock};
    for (const Access& access :
         random_accesses(SeededRandom(random.bits() + rank_), rules, view, 1))
      read(file, view, access, true);
    file.close();
    MPI_Comm_free(&comm);
  }

  // With no view and no hint, so that a fault in those cannot hide itself.
  void read_whole_file() {
    CheckedFile file(MPI_COMM_SELF, name_, MPI_MODE_RDONLY, {}, log_);
    const Type byte = Type::predefined(MPI_BYTE);
    file.require_size(size());
    read(file, {0, byte, byte}, {.memory = byte, .count = static_cast<int>(size() + 100)}, false);
    file.close();
  }

  SeededRandom random_;
  const RoundRules& rules_;
  const std::string& name_;
  Log& log_;
  int rank_ = 0;
  int ranks_ = 0;
  int64_t reach_ = 0;  // No write goes past this offset.
  std::string model_;
  int mode_ = 0;  // How the file is open now.
  bool write_behind_ = false;
};

}  // namespace

std::string play_round(uint64_t seed, const RoundRules& rules, const std::string& name, Log& log) {
  return Round(seed, rules, name, log).play();
}

}  // namespace clf::test
