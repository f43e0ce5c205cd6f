// What a daemon's connections count for `clf status`. docs/transports.md says what each means.
#pragma once

#include <array>
#include <atomic>
#include <cstdint>
#include <string_view>

namespace clf {

// What clients count of their RDMA transfers and report to daemons. The numbers cross the wire.
enum class ClientCount : uint8_t {
  registrations,
  failed_registrations,
  cache_hits,
  work_requests,
  copied_bytes,
};
inline constexpr auto client_count_names = std::to_array<std::string_view>(
    {"client_registrations", "client_failed_registrations", "client_cache_hits",
     "client_work_requests", "client_copied_bytes"});

struct ClientCounts {
  std::array<int64_t, client_count_names.size()> values{};

  int64_t& operator[](ClientCount count) { return values[static_cast<size_t>(count)]; }
};

// Safe to use from many threads.
struct TrafficCounters {
  // Payload bytes in both directions, by the number of their Transport.
  std::array<std::atomic<int64_t>, 4> bytes{};
  // Those of them that crossed an RDMA device.
  std::atomic<int64_t> rdma_bytes{0};
  std::array<std::atomic<int64_t>, client_count_names.size()> clients{};
};

}  // namespace clf
