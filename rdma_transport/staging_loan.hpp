// Staging areas on a fabric. A connection has a small registered area of its own. For a larger
// access the client borrows another from the daemon's registered memory:
//
//   client: the size wanted
//   daemon: the size granted, which may be 0; whether it may be kept; the area's address and key
//   client, after the access unless it may keep the area: the size 0
//
// The client writes to the area by itself, so the daemon cannot take it back. RegisteredMemory
// decides what it can afford.
#pragma once

#include <functional>
#include <memory>
#include <optional>

#include "rdma_transport/backend.hpp"

namespace clf {

// Where a client finds a registered area.
struct RemoteArea {
  int64_t size = 0;
  uint64_t address = 0;
  Bytes key;

  void encode(ByteWriter& writer) const;
  static RemoteArea decode(ByteReader& reader);
};

// Zeroed, page-aligned memory that only one client can reach.
class RegisteredArea {
 public:
  virtual ~RegisteredArea() = default;
  virtual std::span<std::byte> bytes() const = 0;
  virtual Bytes key() const = 0;

  RemoteArea remote() const;
};

// The daemon's end.
class StagingLender {
 public:
  // Throws an Error if the device refuses.
  using Register = std::function<std::unique_ptr<RegisteredArea>(int64_t size)>;

  // `buffers` is what the connection registers besides. Throws if the small area does not fit.
  StagingLender(RegisteredMemory& memory, int64_t buffers, Register register_area);

  const RegisteredArea& area() const { return lent_ ? *lent_ : *own_; }
  // As Staging::serve.
  std::optional<Bytes> serve(ByteSpan message);

 private:
  RegisteredMemory& memory_;
  Register register_;
  RegisteredMemory::Reservation own_reservation_;
  std::unique_ptr<RegisteredArea> own_;
  std::optional<RegisteredMemory::Loan> loan_;
  std::unique_ptr<RegisteredArea> lent_;
};

// The client's end.
class StagingBorrower {
 public:
  explicit StagingBorrower(RemoteArea own) : own_(std::move(own)) {}

  const RemoteArea& area() const { return borrowed_ ? *borrowed_ : own_; }
  // As RemoteStaging's.
  std::optional<Extent> try_acquire(int64_t wanted, StagingMessenger& daemon);
  void release(StagingMessenger& daemon);

 private:
  RemoteArea own_;
  std::optional<RemoteArea> borrowed_;
  bool may_keep_ = false;
  bool asked_ = false;  // The daemon has yet to answer.
};

}  // namespace clf
