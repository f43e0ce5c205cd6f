// The order in which a Budget serves those who wait for it.
#include "base/budget.hpp"

#include <gmock/gmock.h>

#include <atomic>
#include <future>
#include <thread>

#include "base/error.hpp"

namespace clf {
namespace {

using testing::AllOf;
using testing::HasSubstr;
using testing::Property;
using testing::Throws;

TEST(Budget, ServesWaitersInOrderAndForgetsOneThatGivesUp) {
  Budget budget(10);
  Budget::Reservation first(budget);
  first.acquire(6);
  std::atomic<bool> gone = false;
  auto large = std::async(std::launch::async, [&] {
    Budget::Reservation(budget).acquire(10, [&] { return gone.load(); });
  });
  while (budget.waits() == 0) std::this_thread::yield();
  Budget::Reservation small(budget);
  EXPECT_FALSE(small.try_resize(1));
  gone = true;
  small.acquire(4);
  EXPECT_THAT([&] { large.get(); },
              Throws<Error>(AllOf(Property(&Error::code, Code::unreachable),
                                  Property(&Error::what, HasSubstr("gone")))));
  EXPECT_EQ(budget.used(), 10);
}

}  // namespace
}  // namespace clf
