// The C boundary: checks what a caller hands in, and turns exceptions into errno and a message.
#pragma once

#include <cerrno>
#include <cstdint>
#include <string>
#include <string_view>
#include <type_traits>

#include "storage_service/libclf/clf.h"
#include "storage_service/protocol/records.hpp"

namespace clf {

// Sets errno and the thread's message. Call it only inside a catch block.
void record_failure();

// Returns what `body` returns, or 0 if that is nothing. If it throws: -1 or null.
template <typename Body>
auto guarded(Body body) {
  using Result = std::invoke_result_t<Body>;
  if constexpr (std::is_void_v<Result>) {
    return guarded([&] {
      body();
      return 0;
    });
  } else {
    const int saved_errno = errno;
    try {
      const Result result = body();
      errno = saved_errno;
      return result;
    } catch (...) {
      record_failure();
    }
    if constexpr (std::is_pointer_v<Result>) {
      return Result{nullptr};
    } else {
      return Result{-1};
    }
  }
}

// Throws Code::invalid_argument with `fault` unless `condition` holds.
void require(bool condition, std::string_view fault);

// A caller's path as Client takes it.
std::string client_path(const char* path);

// The type and permission bits, as in st_mode.
uint32_t posix_mode(const Attributes& attributes);
void export_attributes(const Attributes& attributes, clf_attributes* target);

}  // namespace clf
