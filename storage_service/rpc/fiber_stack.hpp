// A stack of its own for a function that can be left in the middle and entered again.
#pragma once

#include <boost/context/detail/fcontext.hpp>
#include <boost/context/stack_context.hpp>
#include <boost/core/noncopyable.hpp>
#include <functional>

namespace clf {

// It uses Boost.Context's bare switch, because the sanitizers must be told of every switch, and the
// class `fiber` makes some of its own. One thread at a time may be in it.
class FiberStack : boost::noncopyable {
 public:
  // Throws std::bad_alloc if there is no room for the stack.
  FiberStack();
  // No function may be under way.
  ~FiberStack();

  // Both return when `function` has ended, with true, or when it calls leave().
  bool start(std::function<void()> function);
  bool resume();

  // From the function. It returns in the thread that resumes, with errno as it was.
  void leave();

 private:
  // The C++ runtime's list of exceptions that are being handled, which is per thread.
  struct Exceptions {
    void* caught = nullptr;
    unsigned uncaught = 0;
  };

  static void enter(boost::context::detail::transfer_t from) noexcept;

  boost::context::stack_context stack_;
  boost::context::detail::fcontext_t inside_;
  boost::context::detail::fcontext_t outside_ = nullptr;
  std::function<void()> function_;
  bool under_way_ = false;
  bool ending_ = false;
  Exceptions exceptions_;

  // For the sanitizers.
  const void* outer_bottom_ = nullptr;
  size_t outer_size_ = 0;
  void* race_context_ = nullptr;
};

}  // namespace clf
