// The checks of driver_ranks on direct and buffered files.
#include "tests/mpi_io/driver/driver_fixture.hpp"

namespace clf::harness {
namespace {

class DriverOnRealFiles : public testing::Test {
 protected:
  MpiOptions on_service(Environment environment = {}) const {
    environment["SITE"] = site.path();
    return {
        .ranks = 3, .config_path = service.config_path(), .environment = std::move(environment)};
  }

  Scratch site;
  Service service{{.settings = "serve = " + site.path()}};
};

TEST_F(DriverOnRealFiles, TheHintSelectsThem) {
  expect_pass("Backing.*", on_service());
  EXPECT_GT(service.counter("drained_bytes"), 0);
}

TEST_F(DriverOnRealFiles, TheyHaveAtomicModeSharedPointersAndNonblockingCalls) {
  for (const char* backing : {"direct", "buffered"}) {
    expect_pass("Own/*:Pointers.*:Nonblocking.*:SharedPointer.*:Ways/Atomic.NoRead*",
                on_service({{"CLF_BACKING", backing}}));
  }
  for (const char* counter : {"merged_windows", "lock_waits", "buffer_bytes_read"})
    EXPECT_GT(service.counter(counter), 0) << counter;
  EXPECT_EQ(service.clf({"ls", "clf:/"}).out, "");
}

}  // namespace
}  // namespace clf::harness
