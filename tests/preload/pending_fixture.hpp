// A directory with the ordinary file "old" and the buffered file "new". The drains fail until a
// test lets them pass, so a call that waits for one shows that by EIO, and a call that succeeds has
// not waited.
#pragma once

#include <unistd.h>

#include "tests/preload/path_fixture.hpp"

namespace clf::harness {

class PendingNames : public PathFixture {
 protected:
  PendingNames() {
    environment = {{"CLF_BACKING", "buffered"}};
    write_file(gate / "fail", "");
    write_file(directory / "old", "older");
    service.emplace(
        ServiceOptions{.environment = {{"LD_PRELOAD", built("tests/lib/libdrain_gate.so")},
                                       {"CLF_TEST_GATE", gate.path()}},
                       .settings = "reconnect = 0\nserve = " + directory.path()});
    write("12345678", {"new"});
    EXPECT_TRUE(std::filesystem::is_empty(directory / "new"));
  }

  ~PendingNames() override { open_gate(); }

  void open_gate() const {
    for (const char* name : {"fail", "hold", "journal"}) std::filesystem::remove(gate / name);
  }

  // Of the directory, once all is done.
  std::string listing() const {
    open_gate();
    return output_of("ls -A | xargs");
  }

  // The start of a command line that is bound by files' permissions, even if the tests run as root.
  const std::string unprivileged = ::geteuid() == 0 ? "setpriv --bounding-set=-all " : "";
  Scratch gate;
};

}  // namespace clf::harness
