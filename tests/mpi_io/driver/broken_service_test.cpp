// The checks of driver_ranks on a service that is missing, refuses the key or has a full disk.
#include <filesystem>

#include "tests/mpi_io/driver/driver_fixture.hpp"

namespace clf::harness {
namespace {

void expect_open_fails(MpiOptions options, const std::string& kind, const std::string& cause) {
  options.environment = {{"CLASS", kind}, {"CAUSE", cause}};
  // Far below the time for which a client waits for a silent daemon.
  options.timeout = std::chrono::seconds(60);
  expect_pass("Broken.*", options);
}

TEST_F(Driver, NoServiceIsNamedOnEveryRank) {
  expect_open_fails({.ranks = 3}, "io", "CLF_CONFIG");
  expect_open_fails({.ranks = 3, .config_path = service.scratch() / "no.conf"}, "io", "no.conf");
  const std::vector<Daemon> daemons = service.daemons();
  Service::kill(daemons[2]);
  expect_open_fails(on_service(), "io", "I/O server 1");
  service.start();
  EXPECT_EQ(service.clf({"ls", "clf:/"}).out, "");
  service.stop();
  expect_open_fails(on_service(), "io", "metadata manager");
}

TEST_F(Driver, AWrongKeyIsNamedOnEveryRank) {
  const Scratch copy;
  write_file(copy / "clf.conf", read_file(service.config_path()));
  std::string key = read_file(service.data_directory() + "/clf.key");
  key[0] = key[0] == '0' ? '1' : '0';
  write_file(copy / "clf.key", key);
  std::filesystem::permissions(copy / "clf.key", std::filesystem::perms::owner_read);
  expect_open_fails({.ranks = 3, .config_path = copy / "clf.conf"}, "access", "key");
}

TEST(DriverOnAFullDisk, NamesTheCauseOnEveryRank) {
  const Service service({.environment = {{"LD_PRELOAD", built("tests/lib/libfull_disk.so")}}});
  expect_pass("FullDisk.*", {.ranks = 3, .config_path = service.config_path()});
}

}  // namespace
}  // namespace clf::harness
