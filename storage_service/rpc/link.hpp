// A connection to one daemon, as requests and replies.
#pragma once

#include <chrono>
#include <list>
#include <memory>
#include <optional>
#include <string>

#include "base/ids.hpp"
#include "rdma_transport/transport.hpp"
#include "storage_service/protocol/subfile_requests.hpp"

namespace clf {

// For one thread at a time. Every error that it throws starts with the daemon's name.
class Link {
 public:
  // `name` is, for example, "I/O server 1". The metadata manager has the incarnation 0.
  Link(const std::string& name, const ServerAddress& daemon, const Key& key, ConnectOptions options,
       std::chrono::milliseconds timeout);

  // Names the connection in a FenceRequest.
  uint64_t id() const { return id_; }

  Channel& channel() { return *channel_; }
  // Whether it works and awaits no reply, so that someone else may use it.
  bool reusable() const { return !unfinished() && !unsure_of_projections_; }
  bool broken() const { return broken_; }
  // Whether the daemon may still act on a request of its, or keep a lock for it.
  bool unfinished() const { return broken_ || awaited_ > 0 || awaits_staging_; }
  // Finds out whether the daemon has gone while the link was idle.
  bool alive();

  template <typename Request>
  void send(const Request& request, const Memory& payload = {}, int64_t staging_offset = 0) {
    send_message(encode_request(request), payload, staging_offset);
  }

  template <typename Request>
  void send_with_room(const Request& request, Extent room) {
    send_message(encode_request(request), room);
  }

  // As Channel's. The second does nothing while the daemon may still use the area.
  std::optional<int64_t> try_acquire_staging(int64_t wanted);
  void release_staging();
  bool awaits_staging() const { return awaits_staging_; }

  // The oldest outstanding reply, if it has arrived.
  template <typename Reply>
  std::optional<Reply> poll() {
    const std::optional<Bytes> message = poll_message();
    if (!message) return std::nullopt;
    try {
      return decode_reply<Reply>(*message);
    } catch (const Error& error) {
      unsure_of_projections_ = true;
      throw error.within(name_);
    }
  }

  // Waits for the oldest outstanding reply. An error about a path is thrown as the daemon worded
  // it, and any other with the daemon's name before it.
  template <typename Reply>
  Reply receive() {
    const Bytes message = await_message();
    try {
      return decode_reply<Reply>(message);
    } catch (const Error& error) {
      throw attribute(error);
    }
  }

  template <typename Request>
  typename Request::Reply call(const Request& request) {
    send(request);
    return receive<typename Request::Reply>();
  }

  // Reads the payload of the reply just received.
  void fetch(const Memory& target);

  // Makes `request` use a projection, adding its description if the server does not have it. If the
  // whole is too large or was not kept, only the part in the request's range is described.
  void use_projection(const std::shared_ptr<const SubfileProjection>& projection,
                      AccessRequest& request);

  // Prepares a request to be sent again after the reply AccessRequest::not_kept.
  void describe_again(const SubfileProjection& projection, AccessRequest& request);

  // The time at which a wait that starts now times out.
  Deadline deadline() const { return std::chrono::steady_clock::now() + timeout_; }
  // These mark the link as broken, and return the error to throw.
  Error give_up_waiting();
  Error abandon(const Error& cause);

 private:
  // Mirrors what the server keeps for this connection.
  struct SentProjection {
    std::weak_ptr<const SubfileProjection> projection;
    uint64_t id;
    int64_t weight;
    // Set if the server lacks it: the weight to send chunk by chunk before offering it whole again.
    std::optional<int64_t> in_parts;
  };

  // Runs a call on the channel. If that throws, the link is broken.
  template <typename Call>
  auto or_abandon(Call call);
  void send_message(Bytes message, const Memory& payload, int64_t staging_offset);
  void send_message(Bytes message, Extent room);
  std::optional<Bytes> poll_message();
  Bytes await_message();
  void forget_old_projections(AccessRequest& request);
  Error attribute(const Error& refusal) const;

  std::string name_;
  uint64_t id_ = random_id();
  std::chrono::milliseconds timeout_;
  std::unique_ptr<Channel> channel_;
  int awaited_ = 0;
  bool awaits_staging_ = false;
  bool broken_ = false;
  bool unsure_of_projections_ = false;  // A refused request may have carried one.
  std::list<SentProjection> sent_;      // The most recently used first.
  uint64_t last_projection_id_ = 0;
};

}  // namespace clf
