#include "storage_service/rpc/fiber_stack.hpp"

#include <cxxabi.h>

#include <boost/context/protected_fixedsize_stack.hpp>
#include <utility>

#include "base/error.hpp"

// They are null in a program without the sanitizer.
extern "C" {
[[gnu::weak]] void __sanitizer_start_switch_fiber(void** save, const void* bottom, size_t size);
[[gnu::weak]] void __sanitizer_finish_switch_fiber(void* saved, const void** bottom, size_t* size);
[[gnu::weak]] void __asan_unpoison_memory_region(const volatile void* start, size_t size);
[[gnu::weak]] void* __tsan_get_current_fiber();
[[gnu::weak]] void* __tsan_create_fiber(unsigned flags);
[[gnu::weak]] void __tsan_destroy_fiber(void* fiber);
[[gnu::weak]] void __tsan_switch_to_fiber(void* fiber, unsigned flags);
}

namespace clf {
namespace {

namespace context = boost::context;

// Enough for the deepest nesting of a description. It takes memory only where it is used.
constexpr size_t stack_size = size_t{1} << 20;

const bool checks_addresses = __sanitizer_start_switch_fiber != nullptr;
const bool checks_races = __tsan_create_fiber != nullptr;

const void* bottom_of(const context::stack_context& stack) {
  return static_cast<const char*>(stack.sp) - stack.size;
}

}  // namespace

FiberStack::FiberStack()
    : stack_(context::protected_fixedsize_stack(stack_size).allocate()),
      inside_(context::detail::make_fcontext(stack_.sp, stack_.size, enter)),
      race_context_(checks_races ? __tsan_create_fiber(0) : nullptr) {}

FiberStack::~FiberStack() {
  ending_ = true;
  resume();
  if (checks_races) __tsan_destroy_fiber(race_context_);
  if (checks_addresses) __asan_unpoison_memory_region(bottom_of(stack_), stack_.size);
  context::protected_fixedsize_stack().deallocate(stack_);
}

void FiberStack::enter(context::detail::transfer_t from) noexcept {
  FiberStack& self = *static_cast<FiberStack*>(from.data);
  self.outside_ = from.fctx;
  if (checks_addresses)
    __sanitizer_finish_switch_fiber(nullptr, &self.outer_bottom_, &self.outer_size_);
  while (!self.ending_) {
    self.function_();
    self.function_ = nullptr;  // What it has captured may leave() while it is destroyed.
    self.under_way_ = false;
    self.leave();
  }
  if (checks_addresses)
    __sanitizer_start_switch_fiber(nullptr, self.outer_bottom_, self.outer_size_);
  context::detail::jump_fcontext(self.outside_, nullptr);
}

bool FiberStack::start(std::function<void()> function) {
  function_ = std::move(function);
  under_way_ = true;
  return resume();
}

bool FiberStack::resume() {
  auto& of_thread = *reinterpret_cast<Exceptions*>(abi::__cxa_get_globals());
  std::swap(of_thread, exceptions_);
  void* const thread = checks_races ? __tsan_get_current_fiber() : nullptr;
  void* saved = nullptr;
  if (checks_races) __tsan_switch_to_fiber(race_context_, 0);
  if (checks_addresses) __sanitizer_start_switch_fiber(&saved, bottom_of(stack_), stack_.size);
  inside_ = context::detail::jump_fcontext(inside_, this).fctx;
  if (checks_addresses) __sanitizer_finish_switch_fiber(saved, nullptr, nullptr);
  if (checks_races) __tsan_switch_to_fiber(thread, 0);
  std::swap(of_thread, exceptions_);
  return !under_way_;
}

void FiberStack::leave() {
  const int last_error = errno;
  void* saved = nullptr;
  if (checks_addresses) __sanitizer_start_switch_fiber(&saved, outer_bottom_, outer_size_);
  outside_ = context::detail::jump_fcontext(outside_, nullptr).fctx;
  if (checks_addresses) __sanitizer_finish_switch_fiber(saved, &outer_bottom_, &outer_size_);
  errno = last_error;
}

}  // namespace clf
