#include "storage_service/client/link.hpp"

#include <fmt/core.h>

#include <algorithm>

namespace clf {
namespace {

// The members of older projections that a server is asked to keep for one connection.
constexpr int64_t max_cached_weight = int64_t{1} << 20;

}  // namespace

Link::Link(const std::string& name, const ServerAddress& daemon, const Key& key,
           ConnectOptions options, std::chrono::milliseconds timeout)
    : name_(name + " at " + daemon.address), timeout_(timeout) {
  options.timeout = timeout;
  try {
    channel_ = connect(daemon.address, key, options);
  } catch (const Error& error) {
    throw error.within(name_);
  }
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

void Link::send_message(Bytes message, const Memory& payload, int64_t staging_offset) {
  ++awaited_;
  try {
    channel_->send(std::move(message), payload, staging_offset);
  } catch (const std::exception&) {
    throw abandon(current_error());
  }
}

std::optional<Bytes> Link::poll_message() {
  try {
    auto message = channel_->receive();
    if (message) --awaited_;
    return message;
  } catch (const std::exception&) {
    throw abandon(current_error());
  }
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
  try {
    channel_->fetch(target, deadline());
  } catch (const std::exception&) {
    throw abandon(current_error());
  }
}

void Link::use_projection(const std::shared_ptr<const SubfileProjection>& projection,
                          AccessRequest& request) {
  const auto known = std::ranges::find_if(
      sent_, [&](const SentProjection& sent) { return sent.projection.lock() == projection; });
  if (known != sent_.end()) {
    sent_.splice(sent_.begin(), sent_, known);
  } else {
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
    sent_.push_front({projection, ++last_projection_id_, projection->bytes.weight()});
    request.description = *projection;
  }
  request.projection = sent_.front().id;
}

}  // namespace clf
