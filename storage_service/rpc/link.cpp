#include "storage_service/rpc/link.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "base/error_context.hpp"

namespace clf {
namespace {

// The total weight of the older projections that a server is asked to keep for one connection.
constexpr int64_t max_cached_weight = int64_t{1} << 20;
// A larger projection is described chunk by chunk, so no view is too large for a message.
constexpr int64_t max_description_size = max_decoded_size / 2;
constexpr int64_t least_part_weight = 16;

bool too_large(const SubfileProjection& projection) {
  // This few members always fit, even if each is a set of its own.
  constexpr int64_t few_members = int64_t{1} << 16;
  return std::max(projection.bytes.weight(), projection.subfile.weight()) > few_members &&
         decoded_size(projection.bytes) + decoded_size(projection.subfile) > max_description_size;
}

// Describes only what lies in the request's range. Returns the weight to charge for that.
int64_t describe_part(const SubfileProjection& projection, AccessRequest& request) {
  const FallsSet part = projection.within(request.range, no_budget).value();
  request.projection = AccessRequest::single_use;
  request.description = {part};
  return std::max(part.weight(), least_part_weight);
}

}  // namespace

Link::Link(const std::string& name, const ServerAddress& daemon, const Key& key,
           ConnectOptions options, std::chrono::milliseconds timeout)
    : name_(name + " at " + daemon.address), timeout_(timeout) {
  options.timeout = timeout;
  channel_ = with_context(name_, [&] { return connect(daemon.address, key, options); });
  call(HelloRequest{{}, daemon.incarnation, id_});
}

Error Link::abandon(const Error& cause) {
  broken_ = true;
  return cause.within(name_);
}

Error Link::give_up_waiting() {
  return abandon({Code::timed_out, fmt::format("no answer within {:g} s",
                                               std::chrono::duration<double>(timeout_).count())});
}

Error Link::attribute(const Error& refusal) const {
  switch (refusal.code()) {
    case Code::invalid_argument:
    case Code::not_found:
    case Code::exists:
    case Code::not_a_directory:
    case Code::is_a_directory:
    case Code::not_empty:
    case Code::bad_name:
    case Code::busy:
    case Code::link_loop:
      return refusal;
    default:
      return refusal.within(name_);
  }
}

bool Link::alive() {
  try {
    return !channel_->receive();
  } catch (const Error&) {
    return false;
  }
}

template <typename Call>
auto Link::or_abandon(Call call) {
  try {
    return call();
  } catch (const std::exception&) {
    throw abandon(current_error());
  }
}

void Link::send_message(Bytes message, const Memory& payload, int64_t staging_offset) {
  ++awaited_;
  or_abandon([&] { channel_->send(std::move(message), payload, staging_offset); });
}

void Link::send_message(Bytes message, Extent room) {
  ++awaited_;
  or_abandon([&] { channel_->send_with_room(std::move(message), room); });
}

std::optional<int64_t> Link::try_acquire_staging(int64_t wanted) {
  const auto size = or_abandon([&] { return channel_->try_acquire_staging(wanted); });
  awaits_staging_ = !size;
  return size;
}

void Link::release_staging() {
  try {
    if (!unfinished()) channel_->release_staging();
  } catch (const std::exception&) {
    broken_ = true;  // The access that had the area is complete all the same.
  }
}

std::optional<Bytes> Link::poll_message() {
  auto message = or_abandon([&] { return channel_->receive(); });
  if (message) --awaited_;
  return message;
}

Bytes Link::await_message() {
  Channel* const channel = channel_.get();
  const Deadline until = deadline();
  while (true) {
    const bool woken = wait({&channel, 1}, until);
    if (auto message = poll_message()) return std::move(*message);
    if (!woken) throw give_up_waiting();
  }
}

void Link::fetch(const Memory& target) {
  or_abandon([&] { channel_->fetch(target, deadline()); });
}

void Link::use_projection(const std::shared_ptr<const SubfileProjection>& projection,
                          AccessRequest& request) {
  auto known = std::ranges::find_if(
      sent_, [&](const SentProjection& sent) { return sent.projection.lock() == projection; });
  if (known != sent_.end() && known->in_parts.value_or(1) <= 0) {
    known->projection.reset();  // So it is forgotten, and offered under a new id.
    known = sent_.end();
  }
  if (known != sent_.end()) {
    sent_.splice(sent_.begin(), sent_, known);
  } else {
    forget_old_projections(request);
    sent_.push_front({projection, ++last_projection_id_, projection->bytes.weight()});
    if (too_large(*projection)) {
      sent_.front().in_parts = INT64_MAX;
    } else {
      request.description = *projection;
    }
  }
  request.projection = sent_.front().id;
  if (auto& in_parts = sent_.front().in_parts) *in_parts -= describe_part(*projection, request);
}

void Link::forget_old_projections(AccessRequest& request) {
  size_t kept = 1;
  int64_t kept_weight = 0;
  std::erase_if(sent_, [&](const SentProjection& sent) {
    if (!sent.projection.expired() && kept < max_cached_projections &&
        sent.weight <= max_cached_weight - kept_weight) {
      ++kept;
      kept_weight += sent.weight;
      return false;
    }
    request.forget.push_back(sent.id);
    return true;
  });
}

// The whole is offered again when the parts have cost several times as much, so that offers to a
// server that stays full add little.
void Link::describe_again(const SubfileProjection& projection, AccessRequest& request) {
  const auto sent = std::ranges::find(sent_, request.projection, &SentProjection::id);
  if (sent != sent_.end() && !sent->in_parts)
    sent->in_parts = 4 * std::min(sent->weight, max_description_size) + 256 * least_part_weight;
  describe_part(projection, request);
}

}  // namespace clf
