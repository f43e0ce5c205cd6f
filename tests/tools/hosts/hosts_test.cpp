#include <filesystem>

#include "tests/tools/hosts/many_hosts.hpp"
#include "tests/tools/hosts/slurm_job.hpp"

namespace clf::harness {
namespace {

namespace fs = std::filesystem;
using testing::AllOf;
using testing::ContainsRegex;
using testing::HasSubstr;
using testing::Not;

TEST_F(ManyHosts, ServersOnSomeServeRanksOnOthers) {
  ASSERT_THAT(sh("clf start --data data --hosts hosts --cache-managers 1"),
              prints(HasSubstr("3 I/O servers and 1 cache manager on 3 hosts")));
  EXPECT_THAT(stored(), prints("1: io-0 io-2 metadata\n2: io-1\n3: cache-0\n4:\n"));
  EXPECT_THAT(
      sh("clf status --data data"),
      prints(ContainsRegex("metadata +up +node1 +10.77.0.11:.*io-1 +up +node2 +10.77.0.12:")));
  EXPECT_THAT(sh("clf status --data data --json"), prints(HasSubstr(R"("host": "node3")")));
  EXPECT_THAT(sh("clf run --data data -n 3 hostname | sort"), prints("node3\nnode3\nnode4\n"));

  ASSERT_THAT(sh("clf run --data data -n 2 '" + built("examples/strided") +
                 "' clf:/array; clf cp --data data clf:/array ."),
              prints(HasSubstr(" 0 wrong")));
  EXPECT_TRUE(holds_counted_doubles(hosts_->shared() / "array"));
  EXPECT_THAT(
      sh("cat /proc/[0-9]*/{cmdline,environ} data/*.log | grep -c -F -f data/clf.key || true"),
      prints("0\n"));

  EXPECT_THAT(sh("clf stop --data data"), prints("clf has stopped.\n"));
  EXPECT_THAT(daemons(), prints("0\n"));
  EXPECT_THAT(sh("clf status --data data"),
              fails_with("I/O server 1 is down: it is not running (on node2)"));
}

TEST_F(ManyHosts, AStartBringsBackOnlyWhatIsMissingOnItsOwnHost) {
  ASSERT_THAT(
      sh("clf start --data data --hosts hosts --interface fast0; clf cp --data data in clf:/"),
      succeeds());
  const auto line = [&](const std::string& daemon) {
    return sh("clf status --data data | grep '^" + daemon + " ' | tr -s ' '").out;
  };
  const std::string survivor = line("io-2");
  EXPECT_THAT(survivor, HasSubstr("up node1 10.78.0.11:"));
  for (const auto& [daemon, host] : {std::pair{"io-1", "node2"}, {"metadata", "node1"}}) {
    const std::string before = line(daemon);
    ASSERT_THAT(sh(std::string("on ") + host + " kill -9 " + before.substr(before.rfind(' '))),
                succeeds());
    EXPECT_THAT(sh("clf status --data data"), fails_with(std::string("(on ") + host + ")"));
    ASSERT_THAT(sh("clf start --data data"), prints(HasSubstr("clf is running")));
    EXPECT_THAT(line(daemon), AllOf(Not(before), HasSubstr(std::string("up ") + host)));
    EXPECT_EQ(line("io-2"), survivor);
  }

  write("moved", "node1\nnode3\n");
  write("reordered", "node4\nNODE2\nnode1\n");
  EXPECT_THAT(sh("clf stop --data data; clf start --data data --hosts moved"),
              fails_with("node2 holds data of this service"));
  EXPECT_THAT(sh("clf start --data data --hosts reordered --interface 10.77.0.0/24"), succeeds());
  EXPECT_THAT(line("io-1"), HasSubstr("up node2 10.77.0.12:"));
  EXPECT_THAT(sh("clf cp --data data clf:/in /dev/stdout"), prints("hello"));
  EXPECT_THAT(sh("clf stop --data data --discard"), succeeds());
  expect_nothing_left();
}

TEST_F(ManyHosts, AFailedFirstStartNamesHostAndCauseAndLeavesNothing) {
  write("typo", "node1\nnode9\n");
  EXPECT_THAT(sh("clf start --data data --hosts typo"),
              fails_with("on node9: mpiexec could not run clf there: ssh: connect to host node9"));
  EXPECT_THAT(sh("clf start --data $TMPDIR/data --hosts hosts"),
              fails_with("on node1: --data must be on a file system that all hosts see"));
  EXPECT_THAT(
      sh("on node2 ip link del fast0; clf start --data data --hosts hosts --interface fast0"),
      fails_with("on node2: I/O server 1 did not start: the host has no address on "
                 "interface fast0; it has lo (127.0.0.1), eth0 (10.77.0.12)"));
  expect_nothing_left();
  EXPECT_FALSE(fs::exists(hosts_->shared() / "data/clf.conf"));
  EXPECT_THAT(sh("clf start --data data --hosts hosts"), succeeds());
}

TEST_F(ManyHosts, AFailedRestartKeepsTheDataAndAStopDoesAllThatItCan) {
  ASSERT_THAT(sh("clf start --data data --hosts hosts --storage $TMPDIR/s; "
                 "clf cp --data data in clf:/; clf stop --data data"),
              succeeds());
  EXPECT_THAT(sh("on node2 mv $TMPDIR/s $TMPDIR/aside; clf start --data data"),
              fails_with("restore " + hosts_->local() + "/s/io-1 on node2"));
  EXPECT_THAT(sh("on node2 mv $TMPDIR/aside $TMPDIR/s; on node2 ip link del fast0; "
                 "clf start --data data --interface fast0"),
              fails_with("on node2: "));
  EXPECT_THAT(daemons(), prints("0\n"));
  EXPECT_THAT(sh("clf start --data data >&2; clf cp --data data clf:/in /dev/stdout"),
              prints("hello"));

  EXPECT_THAT(sh("mv /run/test-hosts/node2 /run; clf stop --data data"), fails_with("on node2: "));
  EXPECT_THAT(daemons(), prints("1\n"));
  EXPECT_THAT(sh("mv /run/node2 /run/test-hosts; clf stop --data data"), succeeds());
  EXPECT_THAT(daemons(), prints("0\n"));
}

TEST_F(ManyHosts, AServiceOfOneHostIsNotTakenForStoppedOnAnother) {
  const std::string clf = built("bin/clf");
  const std::string data = " --data " + hosts_->shared() / "data";
  ASSERT_THAT(sh("on node1 " + clf + " start --storage $TMPDIR/s" + data), succeeds());
  EXPECT_THAT(sh("clf stop --discard" + data), fails_with("started on node1 alone"));
  EXPECT_THAT(sh("on node1 " + clf + " stop --discard" + data), prints(HasSubstr("has stopped")));
  expect_nothing_left();
}

TEST_F(ManyHosts, LocalhostStandsForTheHostOfTheStartAlone) {
  write("local", "localhost\n");
  write("ranks", "node3\n");
  const std::string data = " --data " + hosts_->shared() / "data";
  ASSERT_THAT(sh("clf start --hosts local" + data), succeeds());
  EXPECT_THAT(sh("on node1 " + built("bin/clf") + " stop" + data),
              fails_with("started on login alone"));
  EXPECT_THAT(sh("clf run --hosts ranks" + data + " -n 1 true"), fails_with("listens on loopback"));
  EXPECT_THAT(sh("clf stop --discard" + data), prints(HasSubstr("has stopped")));
  expect_nothing_left();
}

TEST_F(ManyHosts, ASlurmJobGetsAServerOnEachNodeAndALaterOneFindsTheData) {
  ASSERT_THAT(sh(in_slurm_job(7, "node1,node2") +
                 "clf start --data data >&2; clf cp --data data in clf:/; clf status --data data"),
              prints(ContainsRegex("io-0 +up +node1 .*io-1 +up +node2 ")));
  EXPECT_THAT(sh(in_slurm_job(7, "node1,node2") + "clf stop --data data"), succeeds());
  EXPECT_THAT(daemons(), prints("0\n"));
  EXPECT_THAT(sh(in_slurm_job(8, "node1,node3") + "clf start --data data"),
              fails_with("--nodelist=node1,node2"));
  EXPECT_THAT(sh(in_slurm_job(9, "node1,node2,node3") +
                 "clf start --data data >&2; clf cat --data data clf:/in; "
                 "clf stop --data data --discard >&2"),
              prints("hello"));
  expect_nothing_left();
}

TEST_F(ManyHosts, TheExampleBatchScriptBringsItsResultOut) {
  EXPECT_THAT(sh(in_slurm_job(7, "node3,node4") +
                 "SLURM_NNODES=2 SLURM_TASKS_PER_NODE=1,1 SLURM_NTASKS=2 '" CLF_SOURCE_DIR
                 "/examples/slurm-job.sh' '" +
                 built("examples/strided") + "'"),
              prints(HasSubstr(" 0 wrong")));
  EXPECT_EQ(fs::file_size(hosts_->shared() / "result.dat"), 16 << 20);
  expect_nothing_left();
}

// As Slurm does it: no more steps, and SIGTERM to the script's descendants and all in the steps.
TEST_F(ManyHosts, AtASlurmJobsTimeLimitTheCheckpointComesOutAndTheNodesAreCleaned) {
  EXPECT_THAT(
      sh(in_slurm_job(7, "node3,node4") + "program='" + built("tests/bin/checkpointer") + R"sh('
      export SLURM_NNODES=2 SLURM_TASKS_PER_NODE=1,1
      tree() { echo $1; for child in $(pgrep -P $1); do tree $child; done; }
      clf run --all --stage-out state -n 2 "$program" state >out &
      until grep -q computing out; do kill -0 $!; sleep 0.05; done
      touch /run/test-hosts/job-ending
      kill -TERM $(tree $!) $(pgrep -x 'clf|clfd|checkpointer|hydra_pmi_proxy') || true
      wait $! || echo $?; ls)sh"),
      prints("143\nhosts\nin\nout\nstate\n"));
  EXPECT_TRUE(holds_counted_doubles(hosts_->shared() / "state"));
  expect_nothing_left();
}

TEST_F(ManyHosts, EveryComponentOfAHeterogeneousJobCanHoldServersOrRanks) {
  const std::string job = in_slurm_job(7, "node1") + R"sh(
      export SLURM_HET_SIZE=2 SLURM_JOB_NODELIST_HET_GROUP_0=node1 SLURM_JOB_NODELIST_HET_GROUP_1=node3,node4
      echo node1 >/run/test-hosts/component-0; echo node3 node4 >/run/test-hosts/component-1; )sh";
  write("ranks", "node3\nnode4\n");
  EXPECT_THAT(sh(job + "clf start --data data; clf status --data data"),
              prints(ContainsRegex("io-0 +up +node1 .*io-1 +up +node3 .*io-2 +up +node4 ")));
  EXPECT_THAT(sh(job + "clf run --data data --hosts ranks -n 2 hostname | sort"),
              prints("node3\nnode4\n"));
  EXPECT_THAT(sh(job + "clf stop --data data --discard"), succeeds());
  expect_nothing_left();
}

TEST_F(ManyHosts, TheLauncherThatSlurmNamesIsNotUsedForAServiceOutsideItsJob) {
  ASSERT_THAT(sh("clf start --data data --hosts hosts"), succeeds());
  EXPECT_THAT(sh("unset HYDRA_LAUNCHER; SLURM_JOB_ID=7 HYDRA_BOOTSTRAP=slurm "
                 "HYDRA_LAUNCHER_EXTRA_ARGS=--external-launcher clf stop --data data"),
              succeeds());
  EXPECT_THAT(daemons(), prints("0\n"));
}

TEST_F(ManyHosts, StorageInMemoryGetsAWarning) {
  EXPECT_THAT(sh("clf start --data data --hosts hosts 2>&1"),
              prints(ContainsRegex("warning: .*/io-0 on node1 is on a tmpfs")));
}

TEST_F(ManyHosts, ASignalToRunReachesTheRanksAndLeavesNothing) {
  write("rank",
        "trap 'touch signalled-$(hostname); exit' TERM; touch started-$(hostname)\n"
        "while true; do sleep 0.05; done");
  for (const std::string signal : {"TERM", "KILL"}) {
    SCOPED_TRACE(signal);
    // cat ends when all that writes to it has.
    EXPECT_THAT(sh("signal=" + signal + R"sh(; rm -f started-* signalled-* out; mkfifo out
                   clf run --hosts hosts -n 2 sh rank >out &
                   job=$!; cat out >/dev/null &
                   until [ -e started-node3 -a -e started-node4 ]; do kill -0 $job; sleep 0.05; done
                   kill -$signal $job; wait $!; ls -d signalled-* clf-* 2>/dev/null | head -1)sh"),
                prints(HasSubstr("signalled-node")));
    expect_nothing_left();
  }
}

TEST_F(ManyHosts, RunRefusesRanksThatCannotReachTheService) {
  write("ranks", "node3\nnode9\n");
  EXPECT_THAT(sh("clf start --data data; clf run --data data --hosts ranks -n 1 true"),
              fails_with("listens on loopback"));
  ASSERT_THAT(sh("clf stop --data data; clf start --data data --interface eth0"), succeeds());
  EXPECT_THAT(sh("clf run --data data --hosts ranks -n 1 hostname"), prints("node3\n"));
  EXPECT_THAT(sh("clf run --data data --hosts ranks -n 2 true"), fails_with("on node9: "));
}

// The hosts as the service has recorded them. All are names of this host.
std::string recorded_hosts(const std::string& text) {
  const Scratch scratch;
  write_file(scratch / "hosts", text);
  const Outcome outcome =
      run({"sh", "-c",
           R"("$0" start --data data --hosts hosts >&2 && grep ^host data/clf.placement &&
              "$0" stop --data data >&2)",
           built("bin/clf")},
          {.environment = {{"TMPDIR", scratch.path()}, {"HYDRA_LAUNCHER", "fork"}},
           .directory = scratch.path()});
  return outcome.ok() ? outcome.out : outcome.err;
}

TEST(HostFile, MeansTheSameHoweverItIsWritten) {
  std::string utf16 = "\xFF\xFE";
  for (const char letter : std::string("localhost:3\r\n127.0.0.2 servers=0\r\n")) {
    utf16 += {letter, '\0'};
  }
  for (const std::string& text :
       {std::string("\xEF\xBB\xBF# mine\r\n\r\n\tLocalHost\tSLOTS = 3#big\r\n127.0.0.2 Servers=0"),
        std::string("localhost\n127.0.0.2\xC2\xA0servers=0\nlocalhost : 2\n"), utf16}) {
    EXPECT_EQ(recorded_hosts(text), "host = localhost:3 servers=1\nhost = 127.0.0.2:1 servers=0\n");
  }
}

TEST(HostFile, AMistakeNamesFileLineAndCause) {
  for (const auto& [line, cause] : std::vector<std::pair<std::string, std::string>>{
           {"localhost sevrers=2", "did you mean servers?"},
           {"localhost 4", "expected one host"},
           {"localhost localhost", "expected one host"},
           {"localhost:2 slots=3", "slots: both 2 and 3"},
           {"localhost:many", "slots: \"many\" is not a whole number"},
           {"localhost[1-4]", "one host a line"},
           {"-localhost", "is not a host name"},
           {"local\x1b[2Jhost", "local\\x1b"},
           {"node1", "localhost means another host on node1"},
           {"LOCALHOST servers=1", "localhost is on line 2 too"}}) {
    EXPECT_THAT(recorded_hosts("# first\nlocalhost\n" + line),
                AllOf(HasSubstr("hosts:3: "), HasSubstr(cause)));
  }
  EXPECT_THAT(recorded_hosts("# none\n"), HasSubstr("hosts names no host"));
  EXPECT_THAT(recorded_hosts("localhost servers=0"), HasSubstr("no I/O server can run"));
}

}  // namespace
}  // namespace clf::harness
