// The cost models that decide which buffers share a registration, and what is packed.
#pragma once

#include <cstdint>

namespace clf {

// The terms of the models, in nanoseconds. The defaults stand in for what cannot be measured.
struct RdmaCosts {
  // Registering p pages and releasing them again costs per_page * p + per_call.
  double per_page = 250;
  double per_call = 20'000;
  // Packing.
  double per_copied_byte = 0.1;
  double per_copied_piece = 3;
  // One element of a gather list, with its part of the work request's cost.
  double per_element = 50;

  double registration(int64_t pages, int64_t calls) const {
    return per_page * static_cast<double>(pages) + per_call * static_cast<double>(calls);
  }
  // The most pages between two buffers that cost less to register than a second call does.
  int64_t gap_pages() const;
  // Whether a payload should move in place, if registering for it costs `registration_cost`.
  bool prefers_gather(int64_t bytes, int64_t pieces, double registration_cost) const;
};

// The model decides between these bounds, so that a disturbed measurement does little harm.
inline constexpr int64_t small_payload = int64_t{16} << 10;  // Anything smaller is packed,
inline constexpr int64_t tiny_piece = 256;                   // as are pieces below this size.
inline constexpr int64_t large_piece = int64_t{32} << 10;    // From here on, nothing is copied.

}  // namespace clf
