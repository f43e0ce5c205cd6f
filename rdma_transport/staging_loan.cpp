#include "rdma_transport/staging_loan.hpp"

#include <algorithm>
#include <bit>

namespace clf {
namespace {

int64_t get_size(ByteReader& reader) {
  const uint64_t size = reader.get_unsigned();
  if (size > static_cast<uint64_t>(max_staging_size))
    throw Error(Code::malformed, "a staging area cannot have " + std::to_string(size) + " bytes");
  return static_cast<int64_t>(size);
}

Bytes encode_size(uint64_t size) {
  ByteWriter writer;
  writer.put_unsigned(size);
  return writer.take();
}

}  // namespace

void RemoteArea::encode(ByteWriter& writer) const {
  writer.put_unsigned(size);
  writer.put_unsigned(address);
  writer.put_bytes(key);
}

RemoteArea RemoteArea::decode(ByteReader& reader) {
  RemoteArea area{get_size(reader), reader.get_unsigned()};
  const ByteSpan key = reader.get_bytes();
  area.key.assign(key.begin(), key.end());
  return area;
}

RemoteArea RegisteredArea::remote() const {
  return {std::ssize(bytes()), reinterpret_cast<uintptr_t>(bytes().data()), key()};
}

StagingLender::StagingLender(RegisteredMemory& memory, int64_t buffers, Register register_area)
    : memory_(memory),
      register_(std::move(register_area)),
      own_reservation_(memory, min_staging_size + buffers),
      own_(register_(min_staging_size)) {}

std::optional<Bytes> StagingLender::serve(ByteSpan message) {
  ByteReader reader(message);
  const int64_t wanted = get_size(reader);
  reader.expect_end();
  lent_.reset();
  loan_.reset();
  if (wanted == 0) return std::nullopt;
  const RegisteredMemory::Loan& loan = loan_.emplace(memory_, wanted);
  try {
    if (loan.size() > 0) lent_ = register_(loan.size());
  } catch (const Error&) {
    // The connection's own area serves any access, in smaller chunks.
  }
  ByteWriter answer;
  (lent_ ? lent_->remote() : RemoteArea()).encode(answer);
  answer.put_unsigned(lent_ && loan.may_be_kept() ? 1 : 0);
  if (!lent_) loan_.reset();
  return answer.take();
}

// Sizes are rounded up, so that accesses that grow seldom need a new area.
std::optional<Extent> StagingBorrower::try_acquire(int64_t wanted, StagingMessenger& daemon) {
  if (asked_) {
    const std::optional<Bytes> answer = daemon.take_answer();
    if (!answer) return std::nullopt;
    asked_ = false;
    ByteReader reader(*answer);
    if (RemoteArea lent = RemoteArea::decode(reader); lent.size > 0) borrowed_ = std::move(lent);
    may_keep_ = reader.get_unsigned() != 0;
    reader.expect_end();
  } else if (wanted > area().size) {
    borrowed_.reset();
    daemon.tell(encode_size(std::bit_ceil<uint64_t>(wanted)));
    asked_ = true;
    return std::nullopt;
  }
  return Extent{0, std::min(wanted, area().size)};
}

void StagingBorrower::release(StagingMessenger& daemon) {
  if (!borrowed_ || may_keep_) return;
  borrowed_.reset();
  daemon.tell(encode_size(0));
}

}  // namespace clf
