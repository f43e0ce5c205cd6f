#include "base/bytes.hpp"

#include "base/error.hpp"

namespace clf {
namespace {

[[noreturn]] void throw_malformed(const char* cause) {
  throw Error(Code::malformed, std::string("malformed message: ") + cause);
}

}  // namespace

void ByteWriter::put_bytes(ByteSpan bytes) {
  put_unsigned(bytes.size());
  bytes_.insert(bytes_.end(), bytes.begin(), bytes.end());
}

uint64_t ByteReader::get_long_unsigned() {
  uint64_t value = 0;
  for (size_t i = 0; i < rest_.size(); ++i) {
    const auto byte = static_cast<uint64_t>(rest_[i]);
    if (i == 9 && byte > 1) throw_malformed("a number does not fit in 64 bits");
    value |= (byte & 0x7f) << (7 * i);
    if (byte < 0x80) {
      rest_ = rest_.subspan(i + 1);
      return value;
    }
  }
  throw_malformed("it ends early");
}

size_t ByteReader::get_count() {
  const uint64_t count = get_unsigned();
  if (count > rest_.size()) throw_malformed("it ends early");
  return count;
}

ByteSpan ByteReader::get_bytes() {
  const size_t length = get_count();
  const ByteSpan bytes = rest_.first(length);
  rest_ = rest_.subspan(length);
  return bytes;
}

std::string ByteReader::get_string() {
  const ByteSpan bytes = get_bytes();
  charge(bytes.size());
  return {reinterpret_cast<const char*>(bytes.data()), bytes.size()};
}

void ByteReader::charge(size_t bytes) {
  if (bytes > static_cast<uint64_t>(allowance_ - charged_)) {
    throw Error(Code::limit, "a message would take more than the limit of " +
                                 std::to_string(allowance_) + " bytes of memory when decoded");
  }
  charged_ += static_cast<int64_t>(bytes);
  if (meter_ != nullptr) meter_->charge(static_cast<int64_t>(bytes));
}

void ByteReader::expect_end() const {
  if (!rest_.empty()) throw_malformed("bytes follow its end");
}

}  // namespace clf
