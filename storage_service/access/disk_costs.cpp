#include "storage_service/access/disk_costs.hpp"

#include <spdlog/spdlog.h>

#include <algorithm>
#include <chrono>

#include "base/bytes.hpp"
#include "base/error.hpp"
#include "storage_service/protocol/records.hpp"

namespace clf {
namespace {

// The probe takes a few MiB, which other daemons on a nearly full disk may need to start.
constexpr int64_t least_room = int64_t{128} << 20;
constexpr int64_t windows = 8;
constexpr int64_t small_calls = 32;
constexpr int64_t small_size = 64;
constexpr double page_size = 4096;
// Only so much of a write is taken to have the cost of a short one.
constexpr double short_write_size = 32 << 10;

// The least time of action(window) over all windows, since anything else that runs only adds to it.
template <typename Action>
double least_ns(Action action) {
  auto least = std::chrono::steady_clock::duration::max();
  for (int64_t window = 0; window < windows; ++window) {
    const auto start = std::chrono::steady_clock::now();
    action(window * default_window_size);
    least = std::min(least, std::chrono::steady_clock::now() - start);
  }
  return std::max(std::chrono::duration<double, std::nano>(least).count(), 1.0);
}

DiskCosts measure(DiskFile& file) {
  Bytes buffer(default_window_size, std::byte{1});
  const auto small = std::span(buffer).first(small_size);
  const auto per_call = [&](auto call) {
    return least_ns([&](int64_t start) {
             for (int64_t i = 0; i < small_calls; ++i)
               call(start + i * (default_window_size / small_calls));
           }) /
           small_calls;
  };
  const auto per_byte = [](auto call) { return least_ns(call) / default_window_size; };
  // Bytes are timed on new parts of the file, which is where most writes go.
  DiskCosts costs;
  costs.long_write_byte = per_byte([&](int64_t start) { file.write(start, buffer); });
  costs.write_call = per_call([&](int64_t offset) { file.write(offset, small); });
  costs.read_call = per_call([&](int64_t offset) { file.read(offset, small); });
  const double on_new_page =
      per_call([&](int64_t offset) { file.write(windows * default_window_size + offset, small); });
  costs.short_write_byte =
      std::max((on_new_page - costs.write_call) / page_size, costs.long_write_byte);
  costs.read_byte = per_byte([&](int64_t start) { file.read(start, buffer); });
  Bytes copy(default_window_size);
  costs.copy_byte = per_byte([&](int64_t) { std::ranges::copy(buffer, copy.begin()); });
  file.write(0, copy);  // So that the copying cannot be optimised away.
  return costs;
}

}  // namespace

int64_t DiskCosts::affordable_reads(int64_t bytes, int64_t span) const {
  const auto unwanted = static_cast<double>(std::max<int64_t>(span - bytes, 0));
  const double extra = unwanted * read_byte + static_cast<double>(bytes) * copy_byte;
  return 1 + static_cast<int64_t>(extra / read_call);
}

int64_t DiskCosts::affordable_writes(int64_t bytes, int64_t span) const {
  const auto writing = [&](double calls, double length) {
    const double touched = std::min(length + calls * page_size, static_cast<double>(span));
    return calls * write_call + touched * long_write_byte +
           std::min(touched, calls * short_write_size) * (short_write_byte - long_write_byte);
  };
  const auto wanted = static_cast<double>(bytes);
  const auto all = static_cast<double>(span);
  const double sieving = read_call + all * read_byte + wanted * copy_byte + writing(1, all);
  int64_t affordable = 1;
  for (int64_t step = max_window_size; step > 0; step /= 2) {
    if (writing(static_cast<double>(affordable + step), wanted) <= sieving) affordable += step;
  }
  return affordable;
}

DiskCosts measure_disk_costs(Disk& disk, const std::string& path) {
  DiskCosts costs;
  disk.remove(path);
  try {
    if (disk.space(path.substr(0, path.rfind('/'))).available < least_room)
      throw Error(Code::no_space, "the disk is nearly full");
    const auto file = disk.create(path);
    disk.remove(path);
    costs = measure(*file);
  } catch (const Error& error) {
    spdlog::warn("using typical disk costs, since measuring them failed: {}", error.what());
  }
  spdlog::info(
      "disk costs in ns: read {:.0f} + {:.3f} a byte, write {:.0f} + {:.3f} (short: {:.3f}), copy "
      "{:.3f}",
      costs.read_call, costs.read_byte, costs.write_call, costs.long_write_byte,
      costs.short_write_byte, costs.copy_byte);
  return costs;
}

}  // namespace clf
