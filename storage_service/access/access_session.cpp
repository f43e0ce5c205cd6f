#include "storage_service/access/access_session.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <thread>

namespace clf {
namespace {

// Room for the regular views of a connection, whatever the others keep.
constexpr int64_t own_projection_memory = int64_t{64} << 10;

void check(const AccessRequest& request) {
  validate(request.range);
  if (request.length > max_chunk_size) {
    throw Error(Code::limit, fmt::format("a chunk of {} bytes is above the limit of {}",
                                         request.length, max_chunk_size));
  }
  require(request.projection != 0 || request.length == request.range.length(),
          "its length differs from its range");
  if (const auto& membership = request.membership) {
    require(
        min_window_size <= membership->window_size && membership->window_size <= max_window_size,
        "its window size is out of range");
    require(request.range.upper <= membership->next && membership->next <= membership->end,
            "its place in the collective contradicts its range");
    // A window has one check of the version, which only the ranks of a collective agree on.
    require(membership->members != Membership::opportunistic || !request.version,
            "it merges opportunistically although it needs a version");
  }
}

}  // namespace

// At most half of the window buffers, so that one collective leaves some for others.
int window_threads() {
  return std::clamp(static_cast<int>(std::thread::hardware_concurrency()), 1, 8);
}

void validate(Range range) {
  require(0 <= range.lower && range.lower <= range.upper && range.upper <= max_file_size,
          "its offsets are out of range");
}

Response AccessSession::serve(ByteReader& body) {
  const auto request_size = static_cast<int64_t>(body.remaining());
  auto request = get_rest<AccessRequest>(body);
  // This comes first, because later chunks rely on the projections even if this one fails.
  update_projections(request, body.charged());
  if (request.description) {
    ++engine_.counts.descriptions;
    engine_.counts.description_bytes += request_size;
  }
  check(request);
  auto described = projection_of(request, body.charged());
  if (!described) return {encode_reply(AccessRequest::not_kept)};

  if (auto& membership = request.membership)
    membership->window_size = std::min(membership->window_size, engine_.largest_window);

  const auto subfile = engine_.open(
      request.subfile, request.write && request.length > 0 ? Intent::change : Intent::read);
  Range range = request.range;
  if (!request.write && !request.pad) {
    range.upper = std::clamp(subfile->file().state().size, range.lower, range.upper);
  }
  // Writes that wait for a client's lock may hold all the buffers, so its own requests go first.
  const auto data = requester_.staging(
      {request.subfile.file, [&] { return subfile->locks().has_claim(request.owner); }});
  require(std::ssize(data) == request.length, "its length differs from that of its payload");
  Chunk chunk(requester_, std::move(described->projection), described->size / decoded_member_size,
              range, data);
  move(request, *subfile, chunk);
  chunk.throw_if_failed();

  const int64_t moved = chunk.bytes_taken();
  require(moved == request.length || range.upper < request.range.upper,
          "its projection names fewer bytes than its length");
  (request.write ? engine_.counts.bytes_written : engine_.counts.bytes_read) += moved;
  return {encode_reply(moved), request.write ? ByteSpan() : data.first(moved)};
}

void AccessSession::update_projections(const AccessRequest& request, int64_t size) {
  for (const uint64_t id : request.forget) {
    const auto node = projections_.extract(id);
    if (!node) continue;
    if (const std::optional<Described>& kept = node.mapped()) make_room(-kept->size);
  }
  if (!request.description) return;
  require(request.description->bytes.order() == Order::ascending &&
              request.description->subfile.order() == Order::ascending,
          "its projection is not ascending");
  if (request.projection == AccessRequest::single_use) return;
  require(!projections_.contains(request.projection), "it describes a projection twice");
  if (projections_.size() >= max_cached_projections) {
    throw Error(Code::limit, fmt::format("a connection may keep no more than {} projections",
                                         max_cached_projections));
  }
  std::optional<Described>& entry = projections_[request.projection];
  if (make_room(size)) {
    entry = {*request.description, size};
  } else {
    ++engine_.counts.declined_descriptions;
  }
}

bool AccessSession::make_room(int64_t size) {
  if (!kept_memory_.try_resize(std::max<int64_t>(kept_size_ + size - own_projection_memory, 0)))
    return false;
  kept_size_ += size;
  return true;
}

std::optional<AccessSession::Described> AccessSession::projection_of(const AccessRequest& request,
                                                                     int64_t size) const {
  if (request.projection == 0) return Described{{every_byte_}};
  if (request.description) return Described{*request.description, size};
  const auto found = projections_.find(request.projection);
  require(found != projections_.end(), "its projection is unknown");
  return found->second;
}

void AccessSession::move(const AccessRequest& request, Subfile& subfile, Chunk& chunk) {
  const bool dense = request.projection == 0;
  int64_t window_size = default_window_size;
  if (const auto& membership = request.membership) {
    window_size = membership->window_size;
    // A large chunk without gaps is served directly: copying it into a window would gain nothing.
    if (dense && request.length >= window_size / 2) {
      engine_.merger.pass(request);
    } else {
      engine_.merger.serve(request, chunk, [&](std::span<const ChunkFragment> fragments) {
        move_window(request, subfile, fragments);
      });
    }
  }
  // What has not been merged.
  Chunk* const alone = &chunk;
  while (!chunk.finished()) {
    const Range rest = chunk.rest();
    move_window(
        request, subfile,
        take_fragments({&alone, 1}, dense ? rest.upper : window_end(rest.lower, window_size)));
  }
}

// A failure fails every chunk of the window, since it is unknown whose bytes were moved.
void AccessSession::move_window(const AccessRequest& request, Subfile& subfile,
                                std::span<const ChunkFragment> fragments) {
  if (fragments.empty()) return;
  try {
    if (fragments.size() > 1) ++engine_.counts.merged_windows;
    if (request.write) {
      engine_.windows.write(subfile, {fragments.begin(), fragments.end()}, request.sieving,
                            request.membership ? 0 : request.owner, request.version);
    } else {
      engine_.windows.read(subfile, fragments, request.sieving);
    }
  } catch (const std::exception&) {
    for (const ChunkFragment& fragment : fragments) fragment.chunk->fail(current_error());
  }
}

}  // namespace clf
