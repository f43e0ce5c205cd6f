// The checks of scale_check, and what they share. Each starts its own services.
#pragma once

#include <chrono>
#include <cstdint>
#include <functional>
#include <string>

#include "storage_service/libclf/clf.h"
#include "tests/harness/service.hpp"
#include "tests/scale/footprint.hpp"

namespace clf::test {

void check_clients(int64_t clients);
void check_connections(int64_t connections);
void check_ranks(int64_t ranks);
void check_spread(int64_t servers);
void check_files(int64_t files);
void check_small_files(int64_t servers);
void check_leaks(int64_t cycles);

template <typename Result>
Result checked(Result result) {
  if (result < 0) verify(false, clf_error_message());
  return result;
}

// Makes the C interface use the service.
void use(const harness::Service& service);
double seconds_for(const std::function<void()>& step);
// Prints how long `step` takes, and with a `count` also how many that makes in a second.
void timed(const std::string& what, const std::function<void()>& step, int64_t count = 0);
void print_peaks(const harness::Service& service);
// The sum over the daemons of that role.
int64_t cpu_microseconds(const harness::Service& service, const std::string& role);

}  // namespace clf::test
