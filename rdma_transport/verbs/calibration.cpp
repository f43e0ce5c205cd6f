#include "rdma_transport/verbs/calibration.hpp"

#include <algorithm>
#include <limits>

namespace clf {
namespace {

// The least time of a few runs, since a disturbance only ever adds time.
template <typename Action>
double nanoseconds_for(Action action) {
  constexpr int runs = 4;
  double least = std::numeric_limits<double>::max();
  for (int run = 0; run < runs; ++run) {
    const Deadline start = Deadline::clock::now();
    action();
    least = std::min(
        least, std::chrono::duration<double, std::nano>(Deadline::clock::now() - start).count());
  }
  return least;
}

// Sets `term` to the cost of one more unit. Where noise has hidden it, `term` keeps its default.
void set_slope(double& term, double few, double many, int64_t more_units) {
  if (many > few) term = (many - few) / static_cast<double>(more_units);
}

void measure_registration(RdmaCosts& costs, ibv_pd& domain, std::span<std::byte> memory) {
  constexpr unsigned access = IBV_ACCESS_LOCAL_WRITE;
  bool refused = false;
  const auto time_for = [&](size_t size) {
    return nanoseconds_for(
        [&] { refused |= !Owned<ibv_mr>(ibv_reg_mr(&domain, memory.data(), size, access)); });
  };
  const double one = time_for(page_size());
  const double all = time_for(memory.size());
  if (refused) return;
  set_slope(costs.per_page, one, all, std::ssize(memory) / page_size() - 1);
  costs.per_call = std::max(one - costs.per_page, 0.0);
}

void measure_copying(RdmaCosts& costs, std::span<std::byte> memory) {
  const std::span<std::byte> packed = memory.last(memory.size() / 4);
  const int64_t size = std::ssize(packed);
  const auto time_for = [&](int64_t piece) {
    const Memory source =
        Memory::at(memory.data(), FallsSet::segment(0, piece).repeated(0, 2 * piece, size / piece));
    return nanoseconds_for([&] { gather(source, 0, packed); });
  };
  const double whole = time_for(size);
  costs.per_copied_byte = whole / static_cast<double>(size);
  set_slope(costs.per_copied_piece, whole, time_for(tiny_piece), size / tiny_piece - 1);
}

// Every request reads the area's first bytes, one to an element, so that only the lists take time.
void measure_elements(RdmaCosts& costs, RdmaInitiator& initiator, const PinnedBuffer& buffer,
                      int64_t staging_size, Deadline deadline) {
  const auto time_for = [&](size_t requests, int elements) {
    WorkList list{.requests = {requests, {.elements = elements, .bytes = elements}}};
    for (int i = 0; i < elements; ++i)
      list.elements.push_back(buffer.element(buffer.bytes().subspan(i * tiny_piece, 1)));
    return nanoseconds_for([&] {
      RdmaTransfer transfer{.list = list};
      initiator.read(transfer, deadline);
    });
  };
  constexpr int requests = 8;
  const int elements = initiator.limits(true).elements;
  if (staging_size < elements) return;
  const double one = time_for(1, 1);
  set_slope(costs.per_element, one, time_for(requests, elements), requests * elements - 1);
}

}  // namespace

RdmaCosts calibrate(ibv_pd& domain, RdmaInitiator& initiator, const PinnedBuffer& buffer,
                    int64_t staging_size, Deadline deadline) {
  RdmaCosts costs;
  measure_registration(costs, domain, buffer.bytes());
  measure_copying(costs, buffer.bytes());
  measure_elements(costs, initiator, buffer, staging_size, deadline);
  return costs;
}

}  // namespace clf
