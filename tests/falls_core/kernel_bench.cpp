// Micro-benchmarks of gather, scatter and the handling of descriptions, on one window.
#include <benchmark/benchmark.h>

#include <iostream>
#include <random>

#include "falls_core/copy_kernels.hpp"
#include "falls_core/encoding.hpp"
#include "falls_core/list_builder.hpp"
#include "falls_core/unite.hpp"

namespace clf {
namespace {

constexpr int64_t window = int64_t{512} << 10;
constexpr int64_t ranks = 4;
constexpr int64_t record_size = 40;

FallsSet in_turn(int64_t piece, int64_t rank = 0) {
  return FallsSet::segment(0, piece).repeated(rank * piece, ranks * piece, window / ranks / piece);
}

// Enough of them that the processor cannot learn their order.
std::vector<int64_t> random_records(int64_t rank) {
  std::mt19937 random(1);
  std::vector<int64_t> lefts;
  for (int64_t left = 0; left < 16 * window; left += record_size) {
    if (static_cast<int64_t>(random() % ranks) == rank) lefts.push_back(left);
  }
  return lefts;
}

FallsSet listed(const std::vector<int64_t>& lefts) {
  ListBuilder builder;
  for (const int64_t left : lefts) builder.add_segment(left, record_size);
  return builder.finish();
}

// 80 blocks of 8^3 cells within 16^3, of 24 doubles each, by variable.
FallsSet mesh() {
  constexpr int64_t cell = 24 * sizeof(double);
  FallsSet set = FallsSet::segment(0, 8);
  for (const int64_t cells : {1, 16, 16 * 16}) set = set.repeated(0, cells * cell, 8);
  return set.repeated(0, cell * 16 * 16 * 16, 80).repeated(0, 8, 24);
}

template <typename Step>
void add(const std::string& name, int64_t bytes, const Step& step) {
  // NOLINTNEXTLINE(clang-analyzer-cplusplus.NewDeleteLeaks): the library keeps it.
  benchmark::RegisterBenchmark(name.c_str(), [=](benchmark::State& state) {
    while (state.KeepRunning()) step();
    state.SetBytesProcessed(state.iterations() * bytes);
  });
}

// In calls of at most `part` bytes.
void add_copies(const std::string& name, const FallsSet& set, int64_t part) {
  const auto buffers = std::make_shared<Bytes>(set.upper() + set.size() + 64, std::byte{1});
  const auto aligned =
      std::span(*buffers).subspan(-reinterpret_cast<uintptr_t>(buffers->data()) % 64);
  const auto packed = aligned.first(set.size());
  const Memory memory = Memory::at(&aligned[set.size()], set);
  for (const CopyKernels& kernels : usable_kernels()) {
    for (const bool gathering : {true, false}) {
      add((gathering ? "gather/" : "scatter/") + name + "/" + std::string(kernels.name), set.size(),
          [=, keep = buffers] {
            for (int64_t first = 0; first < set.size(); first += part) {
              const auto bytes = packed.subspan(first, std::min(part, set.size() - first));
              gathering ? gather(kernels, memory, first, bytes)
                        : scatter(kernels, memory, first, bytes);
            }
          });
    }
  }
}

// One window after another, into more memory than the cache holds.
void add_cold_scatters() {
  constexpr int64_t size = 512 * window;
  const auto buffers = std::make_shared<Bytes>(window + size, std::byte{1});
  for (const bool uncached : {false, true}) {
    add(uncached ? "scatter/cold/past-the-cache" : "scatter/cold/usual", size, [=] {
      Memory memory = Memory::contiguous(&(*buffers)[window], size);
      memory.uncached = uncached;
      for (int64_t first = 0; first < size; first += window)
        scatter(memory, first, std::span(*buffers).first(window));
    });
  }
}

void add_descriptions() {
  std::vector<FallsSet> regular, irregular;
  for (int64_t rank = 0; rank < ranks; ++rank) {
    regular.push_back(in_turn(8, rank));
    irregular.push_back(listed(random_records(rank)));
  }
  add("unite/8", window, [=] { unite(regular, 1); });
  add("unite/irregular", 16 * window, [=] { unite(irregular, 1); });

  const FallsSet list = irregular[0];
  const auto encode = [list] {
    ByteWriter writer;
    put_falls(writer, list);
    return writer.take();
  };
  add("convert/irregular", list.size(), [lefts = random_records(0)] { listed(lefts); });
  add("encode/irregular", list.size(), encode);
  add("decode/irregular", list.size(), [bytes = encode()] {
    ByteReader reader(bytes);
    get_falls(reader);
  });
}

}  // namespace
}  // namespace clf

int main(int argc, char** argv) try {
  using namespace clf;
  benchmark::Initialize(&argc, argv);
  if (benchmark::ReportUnrecognizedArguments(argc, argv)) return 2;
  for (const int64_t piece : {1, 2, 4, 8, 16, 64, 256, 4096})
    add_copies(std::to_string(piece), in_turn(piece), window);
  add_copies("irregular", listed(random_records(0)), window);
  add_copies("flash", mesh(), mesh().size());
  add_copies("flash-by-column", mesh(), mesh().size() / 24);
  add_cold_scatters();
  add_descriptions();
  benchmark::RunSpecifiedBenchmarks();
} catch (const std::exception& error) {
  std::cerr << "kernel_bench: " << error.what() << '\n';
  return 1;
}
