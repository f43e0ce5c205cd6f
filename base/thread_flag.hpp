// A flag of the calling thread, for what cannot be passed as an argument because foreign code lies
// in between. It is false until an object sets it, and is put back when that object ends.
#pragma once

#include <boost/core/noncopyable.hpp>
#include <utility>

namespace clf {

// Each `Tag` is a flag of its own.
template <typename Tag>
class ThreadFlag : boost::noncopyable {
 public:
  explicit ThreadFlag(bool value = true) : before_(std::exchange(flag, value)) {}
  ~ThreadFlag() { flag = before_; }

  static bool is_set() { return flag; }

 private:
  static inline thread_local bool flag = false;
  bool before_;
};

}  // namespace clf
