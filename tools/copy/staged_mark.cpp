#include "tools/copy/staged_mark.hpp"

#include <boost/crc.hpp>

#include "tools/copy/paths.hpp"

namespace clf {
namespace {

// The bits in which a mark differs from the modification time. The first puts it over an hour off,
// so that the access time which a file gets at its creation does not pass for a mark.
constexpr int64_t marked_bit = int64_t{1} << 42;
constexpr int64_t output_bit = int64_t{1} << 16;
constexpr int64_t path_bits = output_bit - 1;

}  // namespace

int64_t staged_mark(int64_t modified_ns, Staged direction, const std::string& local_path) {
  const std::string real = real_local_path(local_path);
  boost::crc_16_type hash;
  hash.process_bytes(real.data(), real.size());
  return modified_ns ^ marked_bit ^ (direction == Staged::out ? output_bit : 0) ^ hash.checksum();
}

std::optional<Staged> staged_direction(int64_t accessed_ns, int64_t modified_ns) {
  const int64_t difference = (accessed_ns ^ modified_ns) & ~path_bits;
  if (difference == marked_bit) return Staged::in;
  if (difference == (marked_bit | output_bit)) return Staged::out;
  return std::nullopt;
}

}  // namespace clf
