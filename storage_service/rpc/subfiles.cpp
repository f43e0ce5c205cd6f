#include "storage_service/rpc/subfiles.hpp"

#include <algorithm>

#include "falls_core/cursor.hpp"
#include "falls_core/cut.hpp"
#include "falls_core/pitfalls.hpp"
#include "falls_core/tiling.hpp"
#include "falls_core/unite.hpp"

namespace clf {
namespace {

// Past this many pieces, an extent of a subfile is reported as one file range, gaps included.
constexpr int64_t max_listed_pieces = int64_t{1} << 16;

// After one server has refused a reservation, the others give theirs back.
void trim(const Subfiles& subfiles) {
  try {
    subfiles.ask_all<TrimSubfileRequest>();
  } catch (const Error&) {
    return;  // The refusal is the error to report.
  }
}

}  // namespace

Subfiles::Subfiles(LinkPool& links, const Ticket& ticket, std::optional<Transport> transport,
                   std::vector<uint64_t> versions)
    : links_(links),
      file_(ticket.attributes.id),
      servers_(ticket.servers),
      transport_(transport),
      bytes_(ticket.subfiles),
      versions_(std::move(versions)) {
  const Striping& striping = ticket.attributes.striping;
  if (striping.factor != std::ssize(servers_) ||
      (!bytes_.empty() && bytes_.size() != servers_.size())) {
    throw Error(Code::malformed, "a file's layout does not match its list of servers");
  }
  while (server_count_ < servers_.size() && servers_[server_count_].index != servers_[0].index)
    ++server_count_;
  if (!bytes_.empty()) return;
  const std::vector<Pitfalls> round_robin{
      {.right = striping.unit - 1, .distance = striping.unit, .processes = striping.factor}};
  for (int32_t i = 0; i < striping.factor; ++i) {
    bytes_.push_back(tile(element(round_robin, i), 0, checked_mul(striping.unit, striping.factor)));
  }
}

Subfiles Subfiles::at(std::vector<ServerAddress> servers) const {
  Subfiles moved = *this;
  moved.servers_ = std::move(servers);
  return moved;
}

SubfileState Subfiles::file_state(const std::vector<SubfileState>& states) const {
  // A write reaches only some subfiles, and must win over a future time that the others still have.
  SubfileState file{.modified_ns = INT64_MIN,
                    .postdated = std::ranges::all_of(states, &SubfileState::postdated)};
  for (size_t i = 0; i < count(); ++i) {
    if (states[i].postdated == file.postdated)
      file.modified_ns = std::max(file.modified_ns, states[i].modified_ns);
    file.stored_bytes += states[i].stored_bytes;
    const int64_t size = std::min(states[i].size, bytes_[i].size());
    if (size > 0) file.size = std::max(file.size, bytes_[i].offset_of(size - 1) + 1);
  }
  return file;
}

// The size is the end of the last byte that any subfile holds, so one request makes a file longer.
void Subfiles::extend(int64_t size) const {
  for (size_t i = 0; size > 0 && i < count(); ++i) {
    if (const Range last = part_of(i, {size - 1, size}); last.length() > 0)
      link(i)->call(ExtendSubfileRequest{{}, id(i), last.upper});
  }
}

void Subfiles::preallocate(int64_t size) const {
  const auto part = [&](size_t i) { return bytes_[i].index_of(size); };
  try {
    ask_all<AllocateSubfileRequest>(part);
  } catch (const Error& error) {
    if (error.code() != Code::timed_out && error.code() != Code::unreachable) trim(*this);
    throw;
  }
  // The file grows in one step. The other subfiles follow, so that no trim takes their space.
  extend(size);
  ask_all<ExtendSubfileRequest>(part);
}

Attributes Subfiles::complete(Attributes attributes) const {
  const SubfileState state = file_state();
  attributes.size = state.size;
  attributes.modified_ns = state.modified_ns;
  attributes.stored_bytes = state.stored_bytes;
  return attributes;
}

std::vector<Range> Subfiles::stored_ranges(Range in_file) const {
  const auto stored = ask_all<StoredRangesRequest>([&](size_t i) { return part_of(i, in_file); });
  std::vector<Range> pieces;
  for (size_t i = 0; i < count(); ++i) {
    for (const Range& extent : stored[i]) {
      if (extent.length() <= 0 || !part_of(i, in_file).contains(extent))
        throw Error(Code::malformed, "a server names bytes that it was not asked about");
      const FallsSet bytes = slice(bytes_[i], extent.lower, extent.upper);
      if (bytes.pieces() > max_listed_pieces - std::ssize(pieces)) {
        pieces.push_back({bytes.lower(), bytes.upper()});
        continue;
      }
      for_each_piece(Cursor(bytes), [&](int64_t offset, int64_t length) {
        pieces.push_back({offset, offset + length});
      });
    }
  }
  return joined(std::move(pieces));
}

}  // namespace clf
