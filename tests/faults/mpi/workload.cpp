#include "tests/faults/mpi/workload.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cstring>

namespace clf::faults::mpi {
namespace {

// A later line replaces an earlier one with the same key.
template <typename Value>
void add_hint(Call& call, std::string_view key, const Value& value) {
  const size_t used = std::strlen(call.hints.data());
  fmt::format_to_n(&call.hints.at(used), call.hints.size() - 1 - used, "{}={}\n", key, value);
}

bool takes_hints(Verb verb) {
  return verb == Verb::open || verb == Verb::set_view || verb == Verb::set_info;
}

}  // namespace

Call Workload::plain_open(int file) const {
  Call call{.verb = Verb::open, .file = file};
  add_hint(call, "clf_transport", setup_.ucx ? "ucx" : "tcp");
  return call;
}

Verb Workload::choose_verb() {
  using enum Verb;
  if (unwritten_) {
    return random_.pick({set_view, set_view, set_view, set_view, set_view, set_info, set_size,
                         preallocate, set_atomicity, write, write, write});
  }
  if (random_.percent(62)) return random_.pick({write, write, write, read, read});
  return random_.pick({close, close, close, set_view, set_view, set_view, set_info, set_info,
                       set_atomicity, set_size, preallocate, sync, seek_shared, seek, get_size});
}

void Workload::choose_hints(Call& call) {
  const auto perhaps = [&](int chance, const char* key, std::initializer_list<const char*> values) {
    if (random_.percent(chance)) add_hint(call, key, random_.pick(values));
  };
  perhaps(40, "clf_collective",
          {"auto", "disk_directed", "romio", setup_.cache ? "two_phase" : "disk_directed"});
  perhaps(15, "clf_view_io", {"enable", "enable", "disable"});
  perhaps(25, "clf_write_behind", {"enable", "enable", "disable"});
  perhaps(25, "clf_sieving", {"automatic", "enable", "disable"});
  perhaps(10, "romio_cb_write", {"automatic", "enable", "disable"});
  perhaps(10, "romio_cb_read", {"automatic", "enable", "disable"});
  perhaps(30, "cb_buffer_size", {setup_.has_large_files() ? "65536" : "4096", "262144"});
  perhaps(10, "cb_config_list", {"*:*", "*:1"});
}

Step Workload::choose_open() {
  const auto& files = checker_.files();
  unwritten_ = files.empty() || random_.percent(70);
  Call call = plain_open(
      unwritten_ ? ++names_ : std::next(files.begin(), random_.below(std::ssize(files)))->first);
  call.read_only = !unwritten_ && random_.percent(30);
  call.create = unwritten_ || (!call.read_only && random_.percent(50));
  call.exclusive = call.create && random_.percent(20);
  call.must_fail = call.exclusive && !unwritten_;
  call.append = random_.percent(20);
  if (random_.percent(65)) add_hint(call, "clf_layout", "view");
  if (random_.percent(85))
    add_hint(call, "striping_unit",
             random_.int_between(1, 12) * setup_.cell_size + random_.below(2));
  if (random_.percent(20))
    add_hint(call, "striping_factor", random_.int_between(1, setup_.servers));
  choose_hints(call);
  return on_all_ranks(call);
}

// The ranks have blocks in turn, or scattered cells of which some are nobody's and some shared, or
// all the same cells. A rank may be left with none.
void Workload::choose_views(Step& step) {
  enum class Kind { blocks, scattered, common };
  const Kind kind =
      random_.pick({Kind::blocks, Kind::blocks, Kind::scattered, Kind::scattered, Kind::common});
  const int block = random_.int_between(1, 8);
  const int first = random_.below(ranks_);
  View view{.displacement = random_.percent(50) ? 0 : random_.below(20),
            .period = kind == Kind::blocks      ? ranks_ * block + random_.below(2)
                      : kind == Kind::scattered ? random_.int_between(4, max_period)
                                                : random_.int_between(1, 4),
            .tile = 0,
            .etype_is_byte = random_.percent(40)};
  for (Exchange& each : step) each.call.view = view;
  const int shared_chance = random_.pick({0, 0, 10});
  for (int cell = 0; cell < view.period; ++cell) {
    int owner = cell / block < ranks_ ? (first + cell / block) % ranks_ : ranks_;
    if (kind != Kind::blocks) owner = random_.percent(15) ? ranks_ : random_.below(ranks_);
    for (int rank = 0; rank < ranks_; ++rank) {
      step[rank].call.view.tile[cell] =
          kind == Kind::common
              ? cell == 0 || owner < ranks_
              : rank == owner || (kind == Kind::scattered && random_.percent(shared_chance));
    }
  }
}

// While write-behind holds bytes back, the ranks need not agree on where the file ends.
void Workload::choose_seek(Call& call, int current, const View& view) {
  const Contents& contents = checker_.contents();
  call.whence = random_.pick({Whence::start, Whence::current, Whence::end});
  if (call.whence == Whence::end && contents.holds_back()) call.whence = Whence::start;
  const std::array origins{0, current, view.cells_below(contents.most_size())};
  call.value = random_.int_between(0, view.cells_below(max_file_cells / 2)) -
               origins.at(static_cast<size_t>(call.whence));
}

void Workload::choose_accesses(Step& step) {
  const Handle& handle = *checker_.handle();
  Call common = step[0].call;
  common.collective = random_.percent(60);
  common.start = random_.pick({Start::offset, Start::offset, Start::individual_pointer,
                               Start::individual_pointer, Start::shared_pointer});
  common.manner = random_.pick({Manner::blocking, Manner::blocking, Manner::nonblocking,
                                common.collective ? Manner::split : Manner::blocking});
  const View& first = handle.ranks[0].view;
  // The standard gives the shared pointer a meaning only if all ranks have one view.
  const bool one_view = std::ranges::all_of(
      handle.ranks, [&](const Handle::Rank& rank) { return rank.view.tile == first.tile; });
  if (one_view && random_.percent(30)) common.start = Start::shared_pointer;
  const bool count_is_unknown = common.verb == Verb::read && checker_.contents().holds_back();
  if (common.start == Start::shared_pointer ? !one_view : count_is_unknown)
    common.start = Start::offset;
  const bool shared = common.start == Start::shared_pointer;
  if (shared && common.collective && common.manner == Manner::nonblocking)
    common.manner = Manner::split;

  const int only_rank = shared && !common.collective ? random_.below(ranks_) : -1;
  int shared_position = handle.shared_position();
  for (int i = 0; i < ranks_; ++i) {
    Call& call = step[i].call = only_rank < 0 || only_rank == i ? common : Call();
    if (call.verb == Verb::idle) continue;
    const int room = handle.ranks[i].view.cells_below(max_file_cells);
    call.value = random_.percent(40) ? 0 : random_.int_between(0, room / 2);
    const std::array starts{static_cast<int>(call.value), handle.ranks[i].position,
                            shared_position};
    const int wanted = random_.percent(8) ? 0 : random_.int_between(1, random_.pick({4, 30, 120}));
    call.count = std::max(std::min(wanted, room - starts.at(static_cast<size_t>(call.start))), 0);
    call.memory_stride = random_.pick({1, 1, 2});
    shared_position += call.count;
    if (call.verb == Verb::write && handle.read_only) {
      call.must_fail = true;
      if (call.count == 0) call.count = -1;
    }
  }
}

void Workload::make_hints_invalid(Call& call, int kind) const {
  if (kind == 0) return add_hint(call, "clf_sieving", "perhaps");
  // These pass the checks of arguments, and fail only when ROMIO looks for its aggregators.
  add_hint(call, "clf_collective", "romio");
  add_hint(call, "cb_config_list", "none:1");
}

// If the rank is `alone` with it, an argument may also be good but differ from the others'.
void Workload::make_argument_invalid(Call& call, bool alone, bool second_way) const {
  const bool differs = alone && second_way;
  switch (call.verb) {
    case Verb::open:
      if (differs) {
        call.append = !call.append;
      } else {
        call.read_only = call.create = true;
      }
      return;
    case Verb::set_view:
      call.uncommitted = second_way;
      if (!second_way) call.view.displacement = -1;
      return;
    case Verb::set_atomicity:
      call.value = 1 - call.value;
      return;
    case Verb::set_size:
    case Verb::preallocate:
      // Past the largest file, which only the last stage of the call sees.
      call.value = differs      ? call.value + 1
                   : second_way ? (int64_t{1} << 62) / setup_.cell_size
                                : -1;
      return;
    case Verb::seek:
    case Verb::seek_shared:
      call.value = differs && call.verb == Verb::seek_shared ? call.value + 1 : -2 * max_file_cells;
      return;
    default:
      if (second_way && call.start == Start::offset) {
        call.value = -1;
      } else if (second_way) {
        call.count = -1;
      } else {
        call.uncommitted = true;
      }
  }
}

void Workload::make_invalid(Step& step) {
  const Verb verb = step[0].call.verb;
  if (verb == Verb::close || verb == Verb::sync || verb == Verb::get_size) return;
  const bool of_hints = verb == Verb::set_info || (takes_hints(verb) && random_.percent(70));
  const int kind = random_.below(of_hints ? 4 : 2);
  const bool alone = verb == Verb::set_atomicity || random_.percent(of_hints ? 25 : 60);
  const int victim = random_.below(ranks_);
  for (int i = 0; i < ranks_; ++i) {
    Call& call = step[i].call;
    if (call.verb == Verb::idle || (alone && i != victim)) continue;
    of_hints ? make_hints_invalid(call, kind) : make_argument_invalid(call, alone, kind != 0);
    call.must_fail = true;
  }
}

Step Workload::next_step() {
  const std::optional<Handle>& handle = checker_.handle();
  Step step;
  if (!handle) {
    step = choose_open();
  } else {
    Call call{.verb = choose_verb()};
    const bool resizes = call.verb == Verb::set_size || call.verb == Verb::preallocate;
    if (call.verb == Verb::write && handle->read_only && random_.percent(80))
      call.verb = Verb::read;
    if (call.verb == Verb::write) unwritten_ = false;
    if (call.verb == Verb::set_info || (call.verb == Verb::set_view && random_.percent(50)))
      choose_hints(call);
    if (call.verb == Verb::set_atomicity) call.value = random_.percent(handle->atomic ? 20 : 80);
    if (resizes) call.value = random_.percent(15) ? 0 : random_.below(max_file_cells);
    call.must_fail = resizes && handle->read_only;
    if (call.verb == Verb::seek_shared)
      choose_seek(call, handle->shared_position(), handle->ranks[0].view);
    step = on_all_ranks(call);
    if (call.verb == Verb::set_view) choose_views(step);
    if (call.is_access()) choose_accesses(step);
    for (int i = 0; call.verb == Verb::seek && i < ranks_; ++i)
      choose_seek(step[i].call, handle->ranks[i].position, handle->ranks[i].view);
  }
  if (random_.percent(takes_hints(step[0].call.verb) ? 30 : 15)) make_invalid(step);
  return step;
}

}  // namespace clf::faults::mpi
