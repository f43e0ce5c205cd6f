#include "rdma_transport/verbs/connection_manager.hpp"

#include <arpa/inet.h>
#include <fmt/core.h>
#include <sodium.h>

#include <algorithm>
#include <cstring>

#include "base/error_context.hpp"

namespace clf {
namespace {

constexpr uint8_t max_retries = 7;

class IpAddress {
 public:
  IpAddress(const std::string& host, uint16_t port) {
    if (sockaddr_in four{AF_INET, htons(port)};
        inet_pton(AF_INET, host.c_str(), &four.sin_addr) == 1) {
      std::memcpy(&storage_, &four, sizeof four);
    } else if (sockaddr_in6 six{AF_INET6, htons(port)};
               inet_pton(AF_INET6, host.c_str(), &six.sin6_addr) == 1) {
      std::memcpy(&storage_, &six, sizeof six);
    } else {
      throw Error(Code::malformed, fmt::format("'{}' is not an IP address", host));
    }
  }

  sockaddr* get() { return reinterpret_cast<sockaddr*>(&storage_); }
  int family() const { return storage_.ss_family; }

 private:
  sockaddr_storage storage_{};
};

// Waits for an event of the connection manager. Null as soon as the socket is readable.
Owned<rdma_cm_event> next_event(rdma_event_channel& events, const Setup& setup) {
  std::array<pollfd, 2> sources{{{setup.socket.descriptor(), POLLIN}, {events.fd, POLLIN}}};
  if (!poll_until(sources, setup.deadline))
    throw Error(Code::timed_out, "timed out: the RDMA connection was not made");
  if (sources[0].revents != 0) return nullptr;
  rdma_cm_event* event = nullptr;
  rdma_get_cm_event(&events, &event);
  return own(event, "cannot hear from the RDMA connection manager");
}

void expect_event(rdma_event_channel& events, rdma_cm_event_type expected, const Setup& setup) {
  const Owned<rdma_cm_event> event = next_event(events, setup);
  if (!event) throw Error(Code::unreachable, "the connection was closed by the other side");
  if (event->event != expected) {
    throw Error(Code::unreachable,
                fmt::format("{} (status {})", rdma_event_str(event->event), event->status));
  }
}

// A port may be in several subnets. That of the socket is known to lead to the other end.
std::vector<std::string> addresses_by_preference(const RdmaPort& port,
                                                 const std::string& own_host) {
  std::vector<std::string> addresses = port.addresses;
  std::stable_partition(addresses.begin(), addresses.end(),
                        [&](const std::string& host) { return host == own_host; });
  return addresses;
}

IpAddress source_address(const RdmaPort& port, const Socket& socket, int family) {
  for (const std::string& host : addresses_by_preference(port, socket.own_host())) {
    if (const IpAddress address(host, 0); address.family() == family) return address;
  }
  throw Error(Code::unreachable, port.device + " has no address of that family");
}

void dial(const ConnectInfo& connect_info, const RdmaPort& port, QueuePair& queues,
          const Setup& setup) {
  const auto events = make_event_channel();
  const auto id = make_id(*events);
  IpAddress target(connect_info.host, connect_info.port);
  IpAddress source = source_address(port, setup.socket, target.family());
  constexpr int resolve_milliseconds = 2000;
  check_verbs(rdma_resolve_addr(id.get(), source.get(), target.get(), resolve_milliseconds),
              "cannot resolve the address");
  expect_event(*events, RDMA_CM_EVENT_ADDR_RESOLVED, setup);
  check_verbs(rdma_resolve_route(id.get(), resolve_milliseconds), "cannot find a route");
  expect_event(*events, RDMA_CM_EVENT_ROUTE_RESOLVED, setup);

  rdma_conn_param request{.private_data = connect_info.secret.data(),
                          .private_data_len = sizeof connect_info.secret,
                          .initiator_depth = connect_info.reads,
                          .retry_count = max_retries,
                          .rnr_retry_count = max_retries,
                          .qp_num = queues.number()};
  check_verbs(rdma_connect(id.get(), &request), "cannot connect");
  expect_event(*events, RDMA_CM_EVENT_CONNECT_RESPONSE, setup);
  queues.connect(*id, connect_info.reads);
  check_verbs(rdma_establish(id.get()), "cannot confirm the connection");
}

}  // namespace

CmListener::CmListener(const RdmaPort& port, uint8_t reads, const std::string& own_host)
    : events_(make_event_channel()),
      listener_(make_id(*events_)),
      connect_info_{.host = addresses_by_preference(port, own_host).at(0), .reads = reads} {
  fill_random(connect_info_.secret);
  const std::string action = "cannot listen for RDMA on " + connect_info_.host;
  check_verbs(rdma_bind_addr(listener_.get(), IpAddress(connect_info_.host, 0).get()), action);
  check_verbs(rdma_listen(listener_.get(), 4), action);
  connect_info_.port = ntohs(rdma_get_src_port(listener_.get()));
}

void CmListener::accept(QueuePair& queues, const Setup& setup) {
  Owned<rdma_cm_id> accepted;
  while (auto event = next_event(*events_, setup)) {
    if (event->event != RDMA_CM_EVENT_CONNECT_REQUEST || accepted || queues.failed()) continue;
    accepted = accept_request(std::move(event), queues);
    if (accepted) listener_.reset();
  }
}

// Null if the request is rejected. Destroying an endpoint that is not accepted rejects its request.
Owned<rdma_cm_id> CmListener::accept_request(Owned<rdma_cm_event> request,
                                             QueuePair& queues) const {
  const auto& secret = connect_info_.secret;
  const rdma_conn_param& asked = request->param.conn;
  const bool has_secret = asked.private_data_len >= secret.size() &&
                          sodium_memcmp(asked.private_data, secret.data(), secret.size()) == 0;
  Owned<rdma_cm_id> id(request->id);
  request.reset();  // An endpoint cannot be destroyed while one of its events is held.
  if (!has_secret) return nullptr;
  try {
    queues.connect(*id, connect_info_.reads);
    rdma_conn_param reply{.responder_resources = connect_info_.reads,
                          .rnr_retry_count = max_retries,
                          .qp_num = queues.number()};
    check_verbs(rdma_accept(id.get(), &reply), "cannot accept an RDMA connection");
    return id;
  } catch (const Error& error) {
    // The client hears of the rejection, and may go on with another back end.
    queues.fail(error);
    return nullptr;
  }
}

void cm_connect(const ConnectInfo& connect_info, const RdmaPort& port, QueuePair& queues,
                const Setup& setup) {
  with_context(fmt::format("cannot reach {} from port {} of {}", connect_info.host, port.number,
                           port.device),
               [&] { dial(connect_info, port, queues, setup); });
}

}  // namespace clf
