// Parses the text of a layout. One that is accepted must give each byte to exactly one subfile.
#include "base/error.hpp"
#include "storage_service/layout/partition.hpp"
#include "tests/fuzz/target.hpp"

namespace clf::fuzz {
namespace {

// If the subfiles have each byte once, they have `offset` bytes before `offset`.
void check_cover(const std::vector<FallsSet>& subfiles, int64_t offset) {
  int64_t before = 0;
  int64_t at = 0;
  for (const FallsSet& subfile : subfiles) {
    const int64_t index = subfile.index_of(offset);
    before += index;
    at += subfile.index_of(offset + 1) - index;
  }
  expect(before == offset && at == 1, "each byte is in one subfile");
}

void run(ByteSpan input) {
  if (input.empty()) return;
  const auto choice = static_cast<int32_t>(input[0]);
  const Spread spread{.servers = 1 + choice % 8, .unit = choice / 8 * 3};
  std::vector<FallsSet> subfiles;
  try {
    subfiles = parse_layout(text_of(input.subspan(1)), spread).subfiles;
  } catch (const Error&) {
    return;
  }
  if (subfiles.empty()) return;
  expect(std::ssize(subfiles) <= max_subfiles, "a layout keeps to the limit of subfiles");
  for (const FallsSet& subfile : subfiles) {
    expect(!subfile.empty() && subfile.order() == Order::ascending && subfile.lower() >= 0,
           "the manager takes every subfile");
  }
  for (int64_t offset = max_file_size - 1; offset > 0; offset /= 29) check_cover(subfiles, offset);
  check_cover(subfiles, 0);
}

// The first character chooses the servers and the unit.
std::vector<Bytes> seeds() {
  return {bytes_of("0striped"),
          bytes_of("0view"),
          bytes_of("1shape=64x64;element=8;dist=BLOCK,CYCLIC(4);grid=2x2"),
          bytes_of("7shape=9,5,7; element=3; dist=(*,BLOCK(3),CYCLIC); grid=2x3; order=Fortran"),
          bytes_of("2shape=2147483647x268435456;element=1;dist=CYCLIC(7),*;grid=2;order=C"),
          bytes_of("3(0,3,8,2,4,2,{(0,0,2,2,1,2)})"),
          bytes_of("4(0,1099511627775,-,1,1099511627776,3)"),
          bytes_of("5{(0,1,6,2),(4,4,6,2)};(2,3,6,2);(5,5,6,2,-,1)")};
}

}  // namespace

const Target layout_target{"layout", run, seeds};

}  // namespace clf::fuzz
