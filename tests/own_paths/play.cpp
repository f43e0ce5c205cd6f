#include "tests/own_paths/play.hpp"

#include <fmt/core.h>
#include <unistd.h>

#include <cstdio>
#include <cstring>
#include <filesystem>
#include <numeric>
#include <vector>

namespace clf::test {

Play::Play(MPI_Comm ranks, std::string root, uint64_t seed, PlayRules play_rules, bool prints)
    : group(ranks), rules(play_rules), random(seed), root_(std::move(root)), prints_(prints) {
  MPI_Comm_rank(group, &rank);
  MPI_Comm_size(group, &size);
  on_rank(0, fmt::format("seed {}", seed), [&] {
    std::filesystem::create_directories(absolute("a"));
    std::filesystem::create_directory(absolute("b"));
    std::filesystem::create_directory_symlink("a", absolute("to-a"));
    return "";
  });
}

void Play::change_directory() {
  directory_ = random.pick({"a", "b"});
  std::filesystem::current_path(absolute(directory_));
  // The next step may move the directory.
  MPI_Barrier(group);
}

Name Play::spell(const std::string& path) {
  const std::string base = path.substr(2);
  if (random.one_in(5)) return {path, absolute(path)};
  if (path.starts_with('a') && random.one_in(5)) return {path, "../to-a/" + base};
  if (!path.starts_with(directory_)) return {path, "../" + path};
  return {path, random.one_in(4) ? "./" + base : base};
}

Name Play::draw_name(bool may_be_link) {
  if (random.percent(55) && (may_be_link || !Name{last_path_}.is_link())) return spell(last_path_);
  return draw_other_name({}, may_be_link);
}

Name Play::draw_other_name(const Name& taken, bool may_be_link) {
  do {
    last_path_ = may_be_link && random.one_in(6) ? random.pick({"a/link", "b/link"})
                                                 : random.pick({"a/x", "a/y", "a/z", "b/x", "b/y"});
  } while (last_path_ == taken.path);
  return spell(last_path_);
}

void Play::log(std::string text) {
  if (rank != 0) return;
  // Runs in different directories must give the same log.
  for (size_t at = 0; (at = text.find(root_, at)) != text.npos;)
    text.replace(at, root_.size(), "@");
  log_ += text;
  if (!prints_) return;
  std::fputs(take_log().c_str(), stdout);
  std::fflush(stdout);
}

std::string Play::take_log() {
  return std::exchange(log_, {});
}

void Play::on_all(const std::string& what, const std::function<std::string()>& call) {
  log(fmt::format("{}: {}\n", directory_, what));
  std::string own = call();
  if (own.ends_with('\n')) own.pop_back();
  if (!own.empty()) own = fmt::format("  rank {}: {}\n", rank, own);

  const int own_size = static_cast<int>(own.size());
  std::vector<int> sizes(size), starts(size);
  MPI_Request request = MPI_REQUEST_NULL;
  MPI_Iallgather(&own_size, 1, MPI_INT, sizes.data(), 1, MPI_INT, group, &request);
  // MPI_Wait would spin, and take the cores from child processes and daemons.
  for (int done = 0, tries = 0; done == 0; ++tries) {
    if (tries > 10) ::usleep(std::min(10 * tries, 1000));
    MPI_Test(&request, &done, MPI_STATUS_IGNORE);
  }
  std::exclusive_scan(sizes.begin(), sizes.end(), starts.begin(), 0);
  std::string all(starts.back() + sizes.back(), ' ');
  MPI_Gatherv(own.data(), own_size, MPI_CHAR, all.data(), sizes.data(), starts.data(), MPI_CHAR, 0,
              group);
  log(all);
}

void Play::on_rank(int actor, const std::string& what, const std::function<std::string()>& call) {
  on_all(what, [&] { return rank == actor ? call() : ""; });
}

void Play::solo(int actor, const std::function<void(Play&)>& steps) {
  const uint64_t seed = random.bits();
  on_rank(actor, "one rank alone", [&] {
    Play alone = *this;
    alone.group = MPI_COMM_SELF;
    alone.rank = 0;
    alone.size = 1;
    alone.random = SeededRandom(seed);
    alone.prints_ = false;
    alone.log_.clear();
    steps(alone);
    known_sizes_ = alone.known_sizes_;
    return alone.take_log();
  });
}

void Play::note_write(const Name& name, bool by_rank_0_alone) {
  if (by_rank_0_alone) {
    known_sizes_.insert(name.path);
  } else {
    known_sizes_.clear();
  }
}

void Play::note_new_file(const Name& to, const Name* from) {
  if (from && known_sizes_.contains(from->path) && known_sizes_.contains(to.path)) return;
  known_sizes_.erase(to.path);
  if (from && known_sizes_.erase(from->path) != 0) known_sizes_.insert(to.path);
}

bool Play::knows_size(const Name& name) const {
  return !rules.close_to_open || (!name.is_link() && known_sizes_.contains(name.path));
}

std::string make_bytes(uint64_t seed, int64_t size) {
  std::string bytes((size + 7) / 8 * 8, ' ');
  SplitMix64 words{SplitMix64::mix(seed)};
  for (size_t at = 0; at < bytes.size(); at += 8) {
    const uint64_t word = words() | 0x0101010101010101;
    std::memcpy(&bytes[at], &word, 8);
  }
  bytes.resize(size);
  return bytes;
}

std::string digest(std::string_view bytes) {
  return fmt::format("{} bytes, hash {:016x}", bytes.size(), std::hash<std::string_view>()(bytes));
}

}  // namespace clf::test
