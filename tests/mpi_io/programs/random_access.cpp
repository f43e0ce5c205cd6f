#include "tests/mpi_io/programs/random_access.hpp"

#include <fmt/core.h>

#include <cstring>

#include "tests/mpi_io/datatype/random_type.hpp"

namespace clf::test {
namespace {

constexpr int64_t margin = 64;
constexpr int64_t largest_element = 1 << 18;

bool names_a_byte_twice(const Type& type, int64_t count) {
  const std::vector<int64_t> offsets = packed_offsets(type);
  const int64_t lower = type.data_lower(count);
  std::vector<char> named(type.data_upper(count) - lower);
  for (int64_t i = 0; i < count; ++i) {
    for (const int64_t offset : offsets) {
      if (named[i * type.extent() + offset - lower]++ != 0) return true;
    }
  }
  return false;
}

// Memory for at most `size` bytes, which is a whole number of etypes.
Access random_memory(SeededRandom& random, const AccessRules& rules, const Type& etype,
                     int64_t size) {
  TypeRules types{.span = 8 + random.magnitude(std::min(size, largest_element)),
                  .ascending = rules.plain,
                  .plain = rules.plain};
  if (etype.handle() != MPI_BYTE) types.leaf = etype;
  const int64_t most_spanned = 4 * size + 4096;
  for (int attempt = 0; attempt < 8; ++attempt) {
    const Type type = random_type(random, types);
    if (type.size() == 0 && random.one_in(4)) return {.memory = type, .count = 2};
    if (type.size() == 0 || (type.size() > size && size > 0)) continue;
    const int64_t count =
        std::min(size / type.size(), 1 + most_spanned / (std::abs(type.extent()) + 1));
    const bool twice = names_a_byte_twice(type, count);
    if (twice && !rules.may_name_a_byte_twice) continue;
    return {.memory = type, .count = static_cast<int>(count), .names_a_byte_twice = twice};
  }
  return {.memory = etype, .count = static_cast<int>(size / etype.size())};
}

// How many of the `available` etypes to move.
int64_t random_amount(SeededRandom& random, int64_t available) {
  if (available == 0 || random.one_in(12)) return 0;
  return random.pick(
      {available, available, random.between(1, available), random.magnitude(available)});
}

}  // namespace

std::string Access::text() const {
  return fmt::format("{} bytes at etype {} by {}{}: {} of {}", size(), position,
                     by_file_pointer ? "file pointer" : "offset",
                     from_bottom ? " from MPI_BOTTOM" : "", count, memory.text());
}

std::vector<Access> random_accesses(SeededRandom random, const AccessRules& rules, const View& view,
                                    int64_t how_many) {
  const int64_t unit = view.etype.size();
  const int64_t etypes = view.tile.empty() ? 0 : view.index_reaching(rules.end) / unit;
  std::vector<Access> accesses;
  for (int64_t position = 0; std::ssize(accesses) < how_many;) {
    if (position == etypes || random.one_in(2))
      position = random.between(0, random.between(0, etypes));
    // A view that names bytes many times holds far more than the file.
    const int64_t amount = random_amount(random, std::min(etypes - position, rules.end / unit));
    Access access = random_memory(random, rules, view.etype, amount * unit);
    access.position = position;
    access.by_file_pointer = random.one_in(2);
    access.from_bottom = random.one_in(10) && !rules.plain;
    access.noise = random.bits();
    position += access.size() / unit;
    accesses.push_back(std::move(access));
  }
  return accesses;
}

Buffer::Buffer(const Access& access, uint64_t noise)
    : access_(&access), lower_(access.memory.data_lower(access.count) - margin) {
  const int64_t words = (access.memory.data_upper(access.count) + margin - lower_) / 8;
  bytes_.resize(words * 8);
  SeededRandom random(noise);
  for (int64_t i = 0; i < words; ++i) {
    const uint64_t word = random.bits();
    std::memcpy(&bytes_[i * 8], &word, 8);
  }
}

std::string Buffer::pack() {
  std::string packed(access_->size(), 0);
  int position = 0;
  MPI_Pack(base(), static_cast<int>(access_->count), access_->memory.handle(), packed.data(),
           static_cast<int>(packed.size()), &position, MPI_COMM_SELF);
  return packed;
}

void Buffer::unpack(const std::string& packed) {
  if (packed.empty()) return;
  int position = 0;
  MPI_Unpack(packed.data(), static_cast<int>(packed.size()), &position, base(),
             static_cast<int>(access_->count), access_->memory.handle(), MPI_COMM_SELF);
}

}  // namespace clf::test
