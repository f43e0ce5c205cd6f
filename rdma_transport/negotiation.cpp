#include "rdma_transport/negotiation.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <optional>

#include "base/error.hpp"
#include "rdma_transport/fallback.hpp"

namespace clf {
namespace {

constexpr uint64_t granted = 0;
constexpr uint64_t rejected = 255;

// A fabric that drops packets gives no error for minutes. A daemon allows 10 s for the negotiation,
// so the client gives a back end less: it can then name the cause, or take another.
constexpr std::chrono::milliseconds setup_timeout_with_fallback{4'500};
constexpr std::chrono::milliseconds setup_timeout{9'000};

Deadline setup_deadline(bool may_fall_back, Deadline deadline) {
  const Deadline now = Deadline::clock::now();
  return may_fall_back ? std::min(now + setup_timeout_with_fallback, now + (deadline - now) / 2)
                       : std::min(now + setup_timeout, deadline);
}

// Such a set-up waits for no fabric. It cannot be given up for another back end either, since the
// daemon's late message would pass for the answer to the next proposal.
bool sets_up_on_socket(const Backend& backend) {
  return backend.attach != nullptr;
}

void send(Stream& stream, ByteSpan message, Deadline deadline) {
  stream.write_frame(encode_header(message.size(), {}), message, {},
                     [&](short events) { stream.socket().await(events, deadline); });
}

Bytes receive(Stream& stream, Deadline deadline) {
  const Admit refuse = [](int64_t size) {
    throw Error(Code::malformed, fmt::format("no message about transports has {} bytes", size));
  };
  while (true) {
    if (auto frame = stream.read_frame(refuse)) {
      frame->payload.check_within(0, Code::malformed);
      return std::move(frame->message);
    }
    stream.socket().await(POLLIN, deadline);
  }
}

Bytes make_proposal(const Backend& backend, const ConnectOptions& options, const Socket& socket) {
  ByteWriter proposal;
  proposal.put_string(to_string(backend.transport));
  proposal.put_bytes(backend.describe_client(options.settings, socket));
  return proposal.take();
}

ClientTerms attach_granted(const Backend& backend, const ConnectOptions& options, ByteSpan answer,
                           const Setup& setup) {
  ByteReader reader(answer);
  const uint64_t status = reader.get_unsigned();
  if (status != granted) throw Error(static_cast<Code>(status), reader.get_string());
  ClientTerms terms{backend.transport};
  const ByteSpan description = reader.get_bytes();
  reader.expect_end();
  if (backend.open_channel != nullptr)
    terms.channel = backend.open_channel(description, options.settings, setup);
  if (backend.attach != nullptr)
    terms.staging = backend.attach(description, options.settings, setup);
  return terms;
}

const Backend& backend_named(const std::string& name) {
  for (const Backend* backend : backends()) {
    if (to_string(backend->transport) == name) return *backend;
  }
  throw Error(Code::unsupported, "the daemon does not support it");
}

// Returns the answer, and sets `terms` if it grants the proposal.
Bytes answer_proposal(ByteSpan proposal, DaemonResources& daemon, const ReserveDescriptors& reserve,
                      const Socket& socket, std::optional<DaemonTerms>& terms) {
  ByteReader reader(proposal);
  const std::string name = reader.get_string();
  const ByteSpan client_description = reader.get_bytes();
  reader.expect_end();

  terms.reset();
  ByteWriter answer;
  try {
    DaemonTerms next{&backend_named(name)};
    next.staging = next.backend->allocate(client_description, daemon, socket);
    reserve(next.staging->descriptors());
    answer.put_unsigned(granted);
    answer.put_bytes(next.staging->description());
    terms = std::move(next);
  } catch (const Error& refusal) {
    answer = {};
    answer.put_unsigned(static_cast<uint64_t>(refusal.code()));
    answer.put_string(refusal.what());
  }
  return answer.take();
}

}  // namespace

ClientTerms negotiate_as_client(Stream& stream, ConnectOptions options, Deadline deadline) {
  // UCX goes over a fabric only for a client that asks for UCX by name.
  if (options.transport != Transport::ucx) options.settings.ucx_path = UcxPath::shared_memory;
  const Transport choice = options.payloads ? options.transport : Transport::tcp;
  const bool automatic = choice == Transport::automatic;
  Fallback fallback(stream.socket(), options.settings);
  Error failure(Code::unsupported, "this build does not support the transport");
  // Only a back end's own steps go through this: a broken socket allows no fallback.
  const auto attempt = [&](const Backend& backend, auto step) -> std::optional<decltype(step())> {
    try {
      return step();
    } catch (const Error& error) {
      if (sets_up_on_socket(backend) && error.code() == Code::timed_out) throw;
      failure = error.within(fmt::format("cannot use transport {}", to_string(backend.transport)));
      fallback.note_failure(backend.transport, failure);
      return std::nullopt;
    }
  };
  for (const Backend* backend : backends()) {
    if (automatic ? !fallback.worth_trying(backend->transport) : choice != backend->transport)
      continue;
    const auto proposal =
        attempt(*backend, [&] { return make_proposal(*backend, options, stream.socket()); });
    if (!proposal) continue;
    send(stream, *proposal, deadline);
    const Bytes answer = receive(stream, deadline);
    if (ByteReader reader(answer); reader.get_unsigned() == rejected)
      throw Error(Code::limit, reader.get_string());
    auto terms = attempt(*backend, [&] {
      return attach_granted(
          *backend, options, answer,
          {stream.socket(),
           sets_up_on_socket(*backend) ? deadline : setup_deadline(automatic, deadline)});
    });
    if (!terms) continue;
    send(stream, {}, deadline);
    fallback.note_grant(backend->transport);
    return std::move(*terms);
  }
  throw Error(failure);
}

DaemonTerms negotiate_as_daemon(Stream& stream, DaemonResources& daemon,
                                const ReserveDescriptors& reserve, Deadline deadline) {
  std::optional<DaemonTerms> terms;
  while (Deadline::clock::now() < deadline) {
    const Bytes proposal = receive(stream, deadline);
    if (proposal.empty() && terms) return std::move(*terms);
    send(stream, answer_proposal(proposal, daemon, reserve, stream.socket(), terms), deadline);
    if (terms) terms->staging->establish({stream.socket(), deadline});
  }
  throw Error(Code::timed_out, "timed out: the client did not settle on a transport");
}

// Closing with the proposal unread would reset the connection, and could lose the answer.
void reject_as_daemon(Stream& stream, const std::string& cause, Deadline deadline) {
  receive(stream, deadline);
  ByteWriter answer;
  answer.put_unsigned(rejected);
  answer.put_string(cause);
  send(stream, answer.take(), deadline);
}

}  // namespace clf
