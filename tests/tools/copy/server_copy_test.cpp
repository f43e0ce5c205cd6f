// `clf cp` and staging where the I/O servers see the local files, and copy them themselves.
#include <csignal>

#include "tests/tools/hosts/many_hosts.hpp"
#include "tests/tools/service_commands.hpp"

namespace clf::harness {
namespace {

using testing::ContainsRegex;
using testing::HasSubstr;

// It ends within a stripe.
constexpr int64_t size = (9 << 20) + 123;

// Scripts run in the served directory, which has the file `big`.
struct ServerCopy : testing::Test {
  void SetUp() override {
    ASSERT_THAT(sh("head -c " + std::to_string(size) + " /dev/urandom >big"), succeeds());
  }
  Outcome sh(const std::string& script) const {
    return run({"bash", "-ec", "PATH=$0:$PATH; umask 022; " + script, built("bin")},
               {.environment = {{"CLF_CONFIG", service.config_path()},
                                {"MEDDLER", built("lib/libmeddler.so")},
                                {"other", service.scratch().path()}},
                .directory = served.path()});
  }
  int64_t through_client() const {
    return service.counter("bytes_written") + service.counter("bytes_read");
  }

  Scratch served;
  Service service{{.settings = "reconnect = 1\nserve = " + served.path()}};
};

TEST_F(ServerCopy, NoByteOfAServedFilePassesThroughTheClient) {
  EXPECT_THAT(sh(R"sh(chmod 400 big; touch -d '2001-02-03 04:05:06 UTC' big; echo old >replaced
                      clf cp -p big clf:/; clf cp -p --sync clf:/big kept
                      clf cp clf:/big plain; clf cp clf:/big replaced
                      for copy in kept plain replaced; do cmp big $copy; done
                      stat -c '%a %Y' kept; stat -c %a plain replaced; ls -A)sh"),
              prints("400 981173106\n400\n644\nbig\nkept\nplain\nreplaced\n"));
  EXPECT_EQ(service.counter("copied_bytes"), 4 * size);
  EXPECT_EQ(through_client(), 0);
}

TEST_F(ServerCopy, OtherPathsAndLayoutsGoThroughTheClient) {
  EXPECT_THAT(sh(R"sh(cp big $other/big; ln -s $other link
                      clf cp link/big clf:/; clf cp clf:/big link/back; cmp big $other/back)sh"),
              succeeds());
  EXPECT_EQ(through_client(), 2 * size);
  EXPECT_THAT(sh(R"sh(clf relayout --layout striped --striping-unit 4K clf:/big
                      clf cp clf:/big back; cmp big back; ls -A)sh"),
              prints("back\nbig\nlink\n"));
  EXPECT_EQ(service.counter("copied_bytes"), 0);
}

TEST_F(ServerCopy, HolesStayHolesAndTheCopyCanBeVerified) {
  EXPECT_THAT(sh(R"sh(dd if=big of=sparse bs=1M seek=100001 status=none; truncate -s 200G sparse
                      clf cp --verify sparse clf:/; clf cp --verify clf:/sparse back
                      cmp -n $(stat -c %s big) big back 0 100001M
                      stat -c %s back; test $(du -m back | cut -f1) -lt 12)sh"),
              prints("214748364800\n"));
  EXPECT_GE(service.counter("copied_bytes"), 2 * size);
  EXPECT_EQ(service.counter("bytes_written"), 0);
}

TEST_F(ServerCopy, NoFailureLeavesAFileBehind) {
  ASSERT_THAT(sh("clf cp big clf:/; mkdir out; echo old >out/f"), succeeds());
  const auto meddled = [&](const std::string& meddling) {
    return sh("LD_PRELOAD=$MEDDLER MEDDLE='" + meddling + "' clf cp --verify clf:/big out/f");
  };
  EXPECT_THAT(meddled("flip"), fails_with("differs from it at offset"));
  EXPECT_EQ(meddled("kill -TERM $PPID").status, 128 + SIGTERM);
  EXPECT_THAT(sh("ls -A out"), prints("f\n"));
  EXPECT_EQ(meddled("ls -A out >seen; kill -KILL $PPID").status, 128 + SIGKILL);
  EXPECT_THAT(sh("cat seen"), prints(HasSubstr(".clf-cp-")));
  EXPECT_THAT(sh("until [ $(ls -A out | wc -l) = 1 ]; do sleep 0.02; done; cat out/f"),
              prints("old\n"));
  EXPECT_EQ(service.counter("copied_bytes"), 3 * size);
}

TEST_F(ServerCopy, ASourceThatIsWrittenDuringItsCopyIsAnError) {
  EXPECT_THAT(
      sh("touch -d yesterday big; LD_PRELOAD=$MEDDLER MEDDLE='echo new 1<>big' clf cp big clf:/"),
      fails_with("big has changed"));
  EXPECT_EQ(service.counter("copied_bytes"), size);
  EXPECT_THAT(sh("clf ls"), prints(""));
}

TEST_F(ServerCopy, TheClientTakesOverFromServersThatFailHalfway) {
  ASSERT_THAT(sh("clf cp big clf:/; prlimit --fsize=6000000 --pid " +
                 std::to_string(service.daemons()[1].pid)),
              succeeds());
  EXPECT_THAT(sh("clf cp clf:/big back; cmp big back"), succeeds());
  EXPECT_GT(service.counter("copied_bytes"), size);
  EXPECT_EQ(through_client(), size);
}

using ServerCopyOnHosts = ManyHosts;

// Each host has a TMPDIR of its own.
TEST_F(ServerCopyOnHosts, EveryServerStagesItsStripesOfWhatItSees) {
  EXPECT_THAT(sh(R"sh(head -c 6M /dev/urandom >big; head -c 3M /dev/urandom >$TMPDIR/mine
                      clf exec --hosts hosts --stage-in big --stage-in $TMPDIR/mine=clf:/mine \
                        --stage-out back sh -ec 'clf status --prometheus
                                                 clf cat clf:/mine | cmp - $TMPDIR/mine
                                                 clf cp clf:/big clf:/back' |
                        grep -e ^clf_copied_bytes -e ^clf_bytes_written | sed 's/{.*}//'
                      cmp big back)sh"),
              prints(ContainsRegex("^(clf_bytes_written_total 1048576\n){3}"
                                   "(clf_copied_bytes_total 2097152\n){3}$")));
}

}  // namespace
}  // namespace clf::harness
