// How many launcher steps a start and a stop take, and what they do when one step is not enough.
#include <array>

#include "tests/tools/hosts/many_hosts.hpp"
#include "tests/tools/hosts/slurm_job.hpp"

namespace clf::harness {
namespace {

using testing::AllOf;
using testing::ContainsRegex;
using testing::Field;
using testing::HasSubstr;
using testing::Not;

enum class Launcher { srun, hydra, open_mpi };

class Steps : public ManyHosts, public testing::WithParamInterface<Launcher> {
 protected:
  // Scripts have `steps`, which prints how many have run helpers since its last call. The one
  // mpiexec that `clf` finds notes its calls as the stand-in for srun does.
  Outcome launched(const std::string& script, const std::string& nodes = all_nodes) const {
    const std::string real =
        GetParam() == Launcher::open_mpi ? CLF_MPIEXEC_OPENMPI : CLF_MPIEXEC_MPICH;
    write("mpiexec.mpich",
          "#!/bin/sh\necho \"$*\" >>/run/test-hosts/steps\nexec " + real + " \"$@\"\n");
    return sh("chmod +x mpiexec.mpich; PATH=$PWD:$PATH; echo " + nodes + " | tr , '\\n' >nodes; " +
              (GetParam() == Launcher::srun ? in_slurm_job(7, nodes) : "") +
              R"sh(steps() { grep -c -e --on-host /run/test-hosts/steps; : >/run/test-hosts/steps; }
              )sh" +
              script);
  }

  // Not in the order of their names, which a launcher might prefer.
  static constexpr auto all_nodes = "node3,node1,node4,node2";
};

TEST_P(Steps, AStartARestartAndAStopTakeOneEach) {
  EXPECT_THAT(launched("clf start --data data --hosts nodes --cache-managers 1 >&2; steps"),
              prints("1\n"));
  EXPECT_THAT(stored(), prints("1: io-1\n2: io-3\n3: cache-0 io-0 metadata\n4: io-2\n"));
  EXPECT_THAT(launched(R"sh(
      kill -9 $(pgrep -f '^[^ ]*/clfd .* --role (metadata|io --index 3)')
      until [ $(pgrep -c -x -r R,S,D clfd) = 4 ]; do sleep 0.05; done
      clf start --data data >&2; steps; clf status --data data >&2
      clf stop --data data --discard >&2; steps; ls data | grep step || true)sh"),
              prints("1\n1\n"));
  expect_nothing_left();
}

TEST_P(Steps, AFailedStartIsUndoneInItsOneStep) {
  ASSERT_THAT(sh("on node2 ip link del fast0; on node4 ip link del fast0"), succeeds());
  const Outcome outcome =
      launched("clf start --data data --hosts nodes --interface fast0 || steps");
  EXPECT_THAT(outcome, prints("1\n"));
  EXPECT_THAT(outcome.err, ContainsRegex("on node2: I/O server 3 did not start: [^;]*fast0.*"
                                         "; on node4: I/O server 2 did not start: "));
  expect_nothing_left();
}

TEST_P(Steps, NewCacheManagersOnOtherHostsTakeNoMore) {
  write("roles", "node1 servers=1\nnode2\nnode3\n");
  EXPECT_THAT(launched("clf start --data data --hosts roles >&2; clf stop --data data >&2; steps; "
                       "clf start --data data --cache-managers 2 >&2; steps",
                       "node1,node2,node3"),
              prints("2\n1\n"));
  EXPECT_THAT(stored(), prints("1: io-0 metadata\n2: cache-0\n3: cache-1\n4:\n"));
}

TEST_P(Steps, AHostThatIsDownIsNamedAloneAndKeepsNoOtherFromStopping) {
  ASSERT_THAT(launched("clf start --data data --hosts nodes"), succeeds());
  EXPECT_THAT(launched("mv /run/test-hosts/node1 /run; clf stop --data data"),
              AllOf(fails_with("clf: on node1: "), fails_with(" could not run clf there: "),
                    Field(&Outcome::err, Not(HasSubstr("; on node")))));
  EXPECT_THAT(daemons(), prints("1\n"));
}

std::string launcher_name(const testing::TestParamInfo<Launcher>& launcher) {
  return std::array{"srun", "hydra", "open_mpi"}.at(launcher.index);
}

INSTANTIATE_TEST_SUITE_P(Launchers, Steps,
                         testing::Values(Launcher::srun, Launcher::hydra, Launcher::open_mpi),
                         launcher_name);

// Further names for node3, which is as good as further hosts to a launcher.
TEST_F(ManyHosts, OneSrunWithAShortCommandLineStaysForManyNodes) {
  EXPECT_THAT(
      sh("for n in $(seq 100 139); do cp /run/test-hosts/node3 /run/test-hosts/n$n; done; " +
         in_slurm_job(7, "$(seq -s , -f n%g 100 139)") + R"sh(
                 clf start --data data >&2; clf status --data data | grep -c ' up '
                 pgrep -c -f '^bash [^ ]*/srun '; grep -c n1[0-3][0-9], /run/test-hosts/steps || true
                 clf stop --data data --discard >&2; wc -l </run/test-hosts/steps
                 while pgrep -f '^bash [^ ]*/srun ' >&2; do sleep 0.05; done)sh"),
      prints("41\n1\n0\n2\n"));
  expect_nothing_left();
}

TEST_F(ManyHosts, OneStepCoversAllComponentsOfAHeterogeneousJob) {
  EXPECT_THAT(sh(in_slurm_job(7, "node1") + R"sh(
      export SLURM_HET_SIZE=2 SLURM_JOB_NODELIST_HET_GROUP_0=node1 SLURM_JOB_NODELIST_HET_GROUP_1=node3,node4
      echo node1 >/run/test-hosts/component-0; echo node3 node4 >/run/test-hosts/component-1
      clf exec true; wc -l </run/test-hosts/steps)sh"),
              prints("2\n"));
  expect_nothing_left();
}

// An ssh that hangs for node2, and on its second call fails.
TEST_F(ManyHosts, ASilentHostHoldsUpNoOtherAndAloneGetsAnotherStep) {
  write("ssh", R"sh(#!/bin/sh
      echo $2 >>logins
      [ $2 != node2 ] || { ! mkdir hung 2>/dev/null || exec sleep 1000; echo refused; exit 255; }
      exec "$real_ssh" "$@")sh");
  ASSERT_THAT(sh("chmod +x ssh; clf start --data data --hosts hosts"), succeeds());
  EXPECT_THAT(sh("real_ssh=$HYDRA_LAUNCHER_EXEC HYDRA_LAUNCHER_EXEC=$PWD/ssh clf stop --data data"),
              fails_with("on node2: mpiexec could not run clf there: refused"));
  EXPECT_THAT(sh("sort logins"), prints("node1\nnode2\nnode2\n"));
  EXPECT_THAT(daemons(), prints("1\n"));
}

TEST_F(ManyHosts, SeparateStepsServeWhereTheLauncherRefusesSeveralHosts) {
  write("mpiexec.mpich", "#!/bin/sh\n[ \"$1\" != -f ] && exec " CLF_MPIEXEC_MPICH " \"$@\"\n");
  EXPECT_THAT(
      sh("chmod +x mpiexec.mpich; PATH=$PWD:$PATH; clf start --data data --hosts hosts >&2; "
         "clf cp --data data in clf:/; clf cat --data data clf:/in; "
         "clf stop --data data --discard >&2"),
      prints("hello"));
  expect_nothing_left();
}

TEST_F(ManyHosts, AStopNeedsNoRoomInTheDirectory) {
  EXPECT_THAT(sh(R"sh(clf start --data data --hosts hosts >&2; cp -a data copy
                      mount -t tmpfs -o size=256k,mode=700 small data; cp -a copy/. data
                      ! head -c 1M /dev/zero >data/filler; clf stop --data data)sh"),
              prints("clf has stopped.\n"));
  EXPECT_THAT(daemons(), prints("0\n"));
}

TEST_F(ManyHosts, TheHelpersOfAKilledStartLeaveAndItsFilesGo) {
  // The manager's start waits until its log is read, and the helper on node4 waits for that.
  EXPECT_THAT(sh(in_slurm_job(7, "node3,node4") + R"sh(
      await_helpers() { until [ $(pgrep -c -f '^[^ ]*/clf --on-host') = $1 ]; do sleep 0.02; done; }
      mkdir -m 700 data; mkfifo data/metadata.log
      clf start --data data --storage $TMPDIR/s &
      until [ -e /proc/$(</run/test-hosts/node3)/root/$TMPDIR/s/clf.owner ]; do kill -0 $!; sleep 0.02; done
      await_helpers 2; kill -9 $!; await_helpers 1
      while ls data | grep step >&2; do sleep 0.02; done
      cat data/metadata.log >/dev/null &
      until clf status --data data | grep -q '^metadata  *up'; do sleep 0.02; done
      clf stop --data data --discard; await_helpers 0)sh"),
              succeeds());
  expect_nothing_left();
}

}  // namespace
}  // namespace clf::harness
