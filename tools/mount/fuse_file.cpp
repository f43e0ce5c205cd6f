#include "tools/mount/fuse_file.hpp"

#include <spdlog/spdlog.h>

#include <algorithm>
#include <vector>

#include "base/error.hpp"
#include "storage_service/client/held_files.hpp"
#include "tools/terminal/output.hpp"

namespace clf {
namespace {

// A search for data or a hole looks near by first.
constexpr int64_t first_search_step = int64_t{4} << 20;
constexpr int64_t max_search_step = int64_t{1} << 30;
// A search for data gives up after this. That is safe, since zeros may pass for data.
constexpr int64_t max_hole = int64_t{4} << 40;

// Visits growing parts of `whole` until `visit` returns an offset. Returns that, or else the end.
template <typename Visit>
int64_t search(Range whole, Visit visit) {
  const int64_t end = whole.upper;
  int64_t step = first_search_step;
  for (int64_t at = whole.lower; at < end; at += step, step = std::min(4 * step, max_search_step)) {
    if (const std::optional<int64_t> found = visit(Range{at, std::min(end, at + step)}))
      return *found;
  }
  return end;
}

Ticket without_hold(Ticket ticket) {
  ticket.holding.reset();
  return ticket;
}

}  // namespace

OpenNode::OpenNode(std::shared_ptr<Client> client, Ticket ticket, bool bypass)
    : file(std::move(client), without_hold(std::move(ticket)), {}), bypasses_page_cache(bypass) {}

FuseFile::FuseFile(std::shared_ptr<Client> client, Ticket ticket, std::shared_ptr<OpenNode> node,
                   Options options)
    : client_(std::move(client)),
      file_(client_, std::move(ticket), {}),
      node_(std::move(node)),
      options_(options) {
  ++node_->generation;
}

std::string FuseFile::shown_path() const {
  return shown_name("clf:" + file_.ticket().path);
}

void FuseFile::read(Range range, const Deliver& deliver) {
  if (range.lower >= max_file_size) return deliver({});
  range.upper = std::min(range.upper, max_file_size);
  if (options_.reads_ahead) {
    const ReadAhead::Found found = ahead_.find(range, node_->generation);
    if (!found.pieces.empty()) return deliver(found.pieces);
  }
  thread_local std::vector<std::byte> buffer;
  if (std::ssize(buffer) < range.length()) buffer.resize(range.length());
  const int64_t length =
      file_.read(file_.whole(), range.lower, Memory::contiguous(buffer.data(), range.length()));
  const std::span piece(buffer.data(), length);
  deliver({&piece, 1});
}

// A change that fails may have been made in part.
template <typename Change>
void FuseFile::change(Change action) {
  unannounced_ = true;
  try {
    action();
  } catch (...) {
    ++node_->generation;
    throw;
  }
  ++node_->generation;
}

void FuseFile::write(int64_t offset, ByteSpan bytes) {
  change([&] {
    file_.write(file_.whole(), offset, Memory::contiguous(bytes.data(), std::ssize(bytes)));
  });
}

void FuseFile::append(int64_t presumed_offset, ByteSpan bytes) {
  std::call_once(first_append_, [&] {
    appender_ = std::make_unique<Appender>(client_, without_hold(file_.ticket()));
  });
  int64_t end = 0;
  change([&] { end = appender_->append(bytes); });
  if (end == presumed_offset || warned_of_position_.exchange(true)) return;
  spdlog::warn(
      "{} was changed by a client that has yet to sync or close it. An append went to its "
      "end at {}, but the descriptor's position counts from {}",
      shown_path(), end, presumed_offset);
}

void FuseFile::announce() {
  if (unannounced_.exchange(false)) client_->held_files().announce(id());
}

void FuseFile::resize(int64_t size) {
  change([&] { file_.resize(size); });
}

void FuseFile::allocate(Range range) {
  // The servers reserve from the start of the file, which would fill the holes before the range.
  if (range.lower > 0 && next_hole(0).value_or(0) < range.lower) {
    throw Error(Code::unsupported, "space cannot be reserved beyond a hole");
  }
  change([&] { file_.preallocate(range.upper); });
}

std::optional<int64_t> FuseFile::next_data(int64_t offset) {
  const int64_t size = file_.size();
  if (offset < 0 || offset >= size) return std::nullopt;
  const int64_t found = search({offset, std::min(size, offset + max_hole)}, [&](Range part) {
    const std::vector<Range> stored = file_.stored_ranges(part);
    return stored.empty() ? std::nullopt : std::optional(stored.front().lower);
  });
  return found < size ? std::optional(found) : std::nullopt;
}

std::optional<int64_t> FuseFile::next_hole(int64_t offset) {
  const int64_t size = file_.size();
  if (offset < 0 || offset >= size) return std::nullopt;
  return search({offset, size}, [&](Range part) {
    int64_t end = part.lower;
    for (const Range stored : file_.stored_ranges(part)) {
      if (stored.lower > end) break;
      end = stored.upper;
    }
    return end < part.upper ? std::optional(end) : std::nullopt;
  });
}

}  // namespace clf
