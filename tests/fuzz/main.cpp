// libFuzzer's entry points. Usage: fuzzer --target=NAME [--seeds=FOLDER] LIBFUZZER-ARGUMENTS...
// With --seeds it first writes the target's seeds there. libFuzzer passes over both options.
#include <algorithm>
#include <array>
#include <cstdio>
#include <cstdlib>
#include <filesystem>
#include <random>
#include <string>

#include "tests/fuzz/target.hpp"
#include "tests/harness/scratch.hpp"

namespace clf::fuzz {
namespace {

const Target* chosen = nullptr;

std::string value_of(std::string_view option, std::span<char*> arguments) {
  for (const std::string_view argument : arguments) {
    if (argument.starts_with(option)) return std::string(argument.substr(option.size()));
  }
  return {};
}

const Target& target_called(std::string_view name) {
  const std::array targets{&falls_target, &layout_target, &messages_target, &requests_target,
                           &side_file_target};
  std::string names;
  for (const Target* target : targets) {
    if (target->name == name) return *target;
    names.append(" ").append(target->name);
  }
  std::fprintf(stderr, "fuzzer: --target must be one of%s\n", names.c_str());
  std::_Exit(2);
}

void write_seeds(const std::string& folder) {
  std::filesystem::create_directories(folder);
  int number = 0;
  for (const Bytes& seed : chosen->seeds())
    harness::write_file(folder + "/seed-" + std::to_string(number++), text_of(seed));
}

// Replaces a LEB128 number by one near a power of two or its negative, and mostly a large one.
// Changes of single bytes would hardly ever get there.
Bytes with_edge_number(ByteSpan input, std::mt19937& random) {
  const auto is_last = [](std::byte byte) { return byte < std::byte{0x80}; };
  auto first = input.begin() + static_cast<ptrdiff_t>(random() % input.size());
  while (first != input.begin() && !is_last(first[-1])) --first;
  const auto rest = std::find_if(first, input.end() - 1, is_last) + 1;
  const uint64_t power = random() % 2 == 0 ? random() % 65 : 60 + random() % 5;
  ByteWriter writer;
  writer.put_unsigned((power == 64 ? 0 : uint64_t{1} << power) + random() % 9 - 4);
  Bytes bytes = writer.take();
  bytes.insert(bytes.begin(), input.begin(), first);
  bytes.insert(bytes.end(), rest, input.end());
  return bytes;
}

}  // namespace

void expect(bool kept, const char* promise) {
  if (kept) return;
  std::fprintf(stderr, "broken promise: %s\n", promise);
  std::abort();
}

extern "C" int LLVMFuzzerInitialize(const int* count, char*** values) {
  const std::span arguments(*values, *count);
  chosen = &target_called(value_of("--target=", arguments));
  if (const std::string folder = value_of("--seeds=", arguments); !folder.empty())
    write_seeds(folder);
  return 0;
}

extern "C" size_t LLVMFuzzerMutate(std::byte* data, size_t size, size_t max_size);

extern "C" size_t LLVMFuzzerCustomMutator(std::byte* data, size_t size, size_t max_size,
                                          unsigned seed) {
  std::mt19937 random(seed);
  if (size == 0 || random() % 8 != 0) return LLVMFuzzerMutate(data, size, max_size);
  const Bytes changed = with_edge_number({data, size}, random);
  size = std::min(changed.size(), max_size);
  std::copy_n(changed.begin(), size, data);
  return size;
}

extern "C" int LLVMFuzzerTestOneInput(const std::byte* data, size_t size) {
  chosen->run({data, size});
  return 0;
}

}  // namespace clf::fuzz
