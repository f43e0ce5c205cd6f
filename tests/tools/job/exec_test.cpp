// `clf exec` on one host. hosts/launchers_test.cpp has what needs several.
#include <csignal>

#include "tests/tools/job/job_scripts.hpp"

namespace clf::harness {
namespace {

namespace fs = std::filesystem;
using testing::HasSubstr;

struct Exec : JobFiles {
  // Returns once the script has printed `awaited`.
  std::unique_ptr<Process> start(Words options, const std::string& script,
                                 const std::string& awaited) const {
    options.insert(options.begin(), "exec");
    options.insert(options.end(), {"bash", "-c", script});
    auto job = std::make_unique<Process>(
        clf_line(options),
        RunOptions{.environment = {{"TMPDIR", temporary.path()},
                                   {"mpiexec", CLF_MPIEXEC_MPICH},
                                   {"checkpointer", built("tests/bin/checkpointer")}},
                   .directory = here.path()});
    EXPECT_TRUE(job->await_output(awaited));
    return job;
  }

  Scratch temporary;
};

TEST_F(Exec, PassesArgumentsInputAndStatusThroughAndNeedsNoLauncher) {
  const RunOptions options{.environment = {{"TMPDIR", temporary.path()}, {"PATH", "/nonexistent"}}};
  EXPECT_THAT(clf({"exec", "/usr/bin/printf", "[%s]", "--all", ":", "", "a b", "--"}, options),
              prints("[--all][:][][a b][--]"));
  EXPECT_THAT(clf({"exec", "--all", "--", "/bin/sh", "-c", "exit 42"}, options),
              fails_with("deleted when it ends", 42));
  EXPECT_EQ(clf({"exec", "/bin/sh", "-c", "kill -KILL $$"}, options).status, 128 + SIGKILL);
  EXPECT_THAT(clf({"exec", "absent"}, options), fails_with("no such program"));
  EXPECT_THAT(clf({"exec", "--all"}, options), fails_with("usage: clf exec", 2));
  EXPECT_TRUE(fs::is_empty(temporary.path()));
  EXPECT_EQ(processes_naming(temporary.path()), 0);
  EXPECT_THAT(sh("echo hello | clf exec cat"), prints("hello\n"));
  EXPECT_THAT(sh("clf exec grep SigBlk /proc/self/status"), prints("SigBlk:\t0000000000000000\n"));
}

TEST_F(Exec, TheCommandKeepsTheTerminal) {
  EXPECT_THAT(
      sh(R"sh(echo typed | script -qec "clf exec sh -c 'read word </dev/tty; echo got \$word'" /dev/null)sh"),
      prints(HasSubstr("got typed")));
}

TEST_F(Exec, ThePreloadComesAfterTheUsersAndReachesNoDaemon) {
  EXPECT_THAT(sh("LD_PRELOAD=libm.so.6 clf exec clf exec printenv LD_PRELOAD"),
              prints("libm.so.6:" + built("lib/libclf_mpi.so") + "\n"));
  EXPECT_THAT(sh(R"sh(clf exec bash -ec 'clf start --data "$top/kept" >&2
                        for pid in $(daemons); do grep -c libclf_mpi /proc/$pid/maps || true; done | uniq -c')sh"),
              prints("      6 0\n"));
}

TEST_F(Exec, TheStepsOfAScriptShareTheFilesThatAreStagedInAndOut) {
  EXPECT_THAT(sh("echo hello >in; export strided='" + built("examples/strided") + R"sh('
                 clf exec --all --stage-in in --stage-out array=clf:/moved bash -ec '
                   )sh" CLF_MPIEXEC_MPICH R"sh( -n 2 "$strided" array >&2
                   test -z "$(ls | grep -x array)"; clf mv clf:/array clf:/moved; clf cat clf:/in')sh"),
              prints("hello\n"));
  EXPECT_TRUE(holds_counted_doubles(here / "array"));
}

// The script ends at once, and the ranks write only a second later.
TEST_F(Exec, ASignalReachesTheStepOfAScriptWhoseCheckpointThenComesOut) {
  const auto job =
      start({"--all", "--stage-out", "state"},
            R"(("$mpiexec" -n 2 "$checkpointer" state; true); touch went-on)", "computing");
  ::kill(job->pid(), SIGTERM);
  EXPECT_EQ(job->wait().status, 128 + SIGTERM);
  EXPECT_TRUE(holds_counted_doubles(here / "state"));
  EXPECT_FALSE(fs::exists(here / "went-on"));
  EXPECT_TRUE(fs::is_empty(temporary.path()));
}

TEST_F(Exec, EveryEndingSignalReachesTheChildrenOfAScript) {
  write_file(here / "child",
             "trap 'sleep 0.1; touch signalled; exit' INT TERM; echo started\n"
             "while true; do sleep 0.02; done");
  for (const int number : {SIGINT, SIGHUP, SIGKILL}) {
    SCOPED_TRACE(number);
    fs::remove(here / "signalled");
    const auto job = start({}, "sh child; true", "started");
    ::kill(job->pid(), number);
    // After SIGKILL nothing is left to wait for the child.
    if (number == SIGKILL) sh("await test -e signalled");
    EXPECT_EQ(job->wait().status, 128 + number);
    EXPECT_TRUE(fs::exists(here / "signalled"));
  }
}

// Without its reader, mpiexec would die of SIGPIPE at the rank's next line.
TEST_F(Exec, TheReadersOfAStepsOutputAreSignalledAfterItHasEnded) {
  write_file(here / "rank",
             "trap 'sleep 0.3; echo saving; sleep 0.3; echo saved; exit' TERM; echo started\n"
             "while true; do sleep 0.02; done");
  write_file(here / "reader",
             "trap 'touch signalled; exit' TERM; cat; while true; do sleep 0.02; done");
  const auto job = start({}, R"("$mpiexec" -n 1 sh rank | tee log | sh reader)", "started");
  ::kill(job->pid(), SIGTERM);
  EXPECT_EQ(job->wait().status, 128 + SIGTERM);
  EXPECT_THAT(sh("cat log"), prints("started\nsaving\nsaved\n"));
  EXPECT_TRUE(fs::exists(here / "signalled"));
}

TEST_F(Exec, ASignalReachesACommandInASessionOfItsOwn) {
  const auto job = start({}, "exec setsid sh -c 'echo started; sleep 5; touch went-on'", "started");
  ::kill(job->pid(), SIGTERM);
  EXPECT_EQ(job->wait().status, 128 + SIGTERM);
  EXPECT_FALSE(fs::exists(here / "went-on"));
}

// Open MPI's mpiexec dies of SIGQUIT at once.
TEST_F(Exec, RunWaitsForTheRanksThatOpenMpisLauncherLeaves) {
  const std::string state = here / "state";
  Process job(clf_line({"run", "-n", "1", built("tests/bin/checkpointer_openmpi"), state}),
              {.environment = {{"TMPDIR", temporary.path()},
                               {"OMPI_ALLOW_RUN_AS_ROOT", "1"},
                               {"OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "1"},
                               {"OMPI_MCA_pml", "ob1"},
                               {"OMPI_MCA_btl", "self"},
                               {"OMPI_MCA_oob_tcp_if_include", "lo"}}});
  ASSERT_TRUE(job.await_output("computing"));
  ::kill(job.pid(), SIGQUIT);
  EXPECT_EQ(job.wait().status, 128 + SIGQUIT);
  EXPECT_EQ(processes_naming(state), 0);
}

TEST_F(Exec, TheUsersSignalGoesToTheScriptAlone) {
  const auto job = start({}, R"(trap 'touch told' USR1
                                (echo started; until [ -e told ]; do sleep 0.02; done; echo survived) &
                                wait; wait)",
                         "started");
  ::kill(job->pid(), SIGUSR1);
  EXPECT_THAT(job->wait(), prints("started\nsurvived\n"));
}

TEST_F(Exec, WaitsForAStepInTheBackgroundButNotForOtherProcesses) {
  EXPECT_THAT(sh("export strided='" + built("examples/strided") + R"sh('
                 clf exec --all --stage-out array bash -c '
                   sleep 600 & echo $! >sleeper
                   )sh" CLF_MPIEXEC_MPICH R"sh( -n 2 sh -c "sleep 1; exec \"\$strided\" array" &'
                 kill $(<sleeper))sh"),
              prints(HasSubstr(" 0 wrong")));
  EXPECT_TRUE(holds_counted_doubles(here / "array"));
}

TEST_F(Exec, DoesNotWaitForAMonitorInTheBackground) {
  EXPECT_THAT(sh(R"sh(timeout 20 clf exec bash -c '
                    clf status --watch >seen & echo $! >monitor; await test -s seen'
                      kill $(<monitor))sh"),
              succeeds());
}

TEST_F(Exec, HydrasOptionsAreNotLookedForAmongAProgramsArguments) {
  EXPECT_THAT(
      sh("clf exec " CLF_MPIEXEC_MPICH R"sh( -launcher fork -launcher-exec /bin/false -genv A true \
                    -genvnone -n 1 -l /bin/echo --envnone -envlist a --env LD_PRELOAD=b : \
                    -n 1 -env LD_PRELOAD libm.so.6 /usr/bin/printenv LD_PRELOAD CLF_CONFIG |
                  sed 's|^\[.\] ||; s|/.*/||' | LC_ALL=C sort)sh"),
      prints("--envnone -envlist a --env LD_PRELOAD=b\nclf.conf\nlibm.so.6:libclf_mpi.so\n"));
}

TEST_F(Exec, AnEnclosingAllSendsNoFileToAServiceThatIsThenDeleted) {
  EXPECT_THAT(sh("export strided='" + built("examples/strided") + R"sh('
                 clf exec --all --data "$kept" bash -ec '
                   clf run -n 2 "$strided" array >&2
                   clf run --data "$top/kept" -n 2 "$strided" joined >&2; clf ls')sh"),
              prints("joined\n"));
  EXPECT_TRUE(holds_counted_doubles(here / "array"));
}

// As Slurm runs it for a task that has only the variables SLURM_*, and LD_PRELOAD of its own.
TEST_F(Exec, TheTaskPrologPutsBackWhatSrunWithholdsAndRunsTheUsersToo) {
  EXPECT_THAT(sh(R"sh(printf '#!/bin/sh\necho export MINE=1\n' >mine; chmod +x mine
                  SLURM_TASK_PROLOG=$PWD/mine ROMIO_HINTS=hints clf exec --data "$kept" --all bash -c '
                    mapfile -t passed < <(env | grep ^SLURM_)
                    env -i "${passed[@]}" SLURM_SCRIPT_CONTEXT=prolog_task LD_PRELOAD=libm.so.6 "$SLURM_TASK_PROLOG"' |
                    sed 's/JOB=.*/JOB/')sh"),
              prints("export CLF_CONFIG=" + here / "kept/clf.conf" +
                     "\nexport ROMIO_FSTYPE_FORCE=clf:\nexport ROMIO_HINTS=hints\n"
                     "export CLF_JOB\nexport PNETCDF_HINTS=nc_driver=mpiio\n"
                     "export LD_PRELOAD=libm.so.6:" +
                     built("lib/libclf_mpi.so") + "\nexport MINE=1\n"));
}

TEST_F(Exec, ABadNodeListNamesItsVariableAndStartsNothing) {
  write_file(here / "empty", "\n");
  write_file(here / "roles", "localhost servers=1\n");
  write_file(here / "ranges", "localhost\nlocalhost[1-4]\n");
  for (const auto& [name, value, cause] : std::vector<std::array<std::string, 3>>{
           {"PBS_NODEFILE", "absent", "absent"},
           {"PBS_NODEFILE", "empty", "empty names no host"},
           {"PBS_NODEFILE", "roles", "only the file of --hosts"},
           {"LSB_DJOB_HOSTFILE", "ranges", "ranges:2: "},
           {"LSB_MCPU_HOSTS", "localhost 2 127.0.0.2", "127.0.0.2 lacks its number of slots"},
           {"LSB_MCPU_HOSTS", "localhost many", "\"many\" is not a whole number"},
           {"LSB_HOSTS", "localhost 2", "\"2\" is not a host name"}}) {
    EXPECT_THAT(clf({"exec", "--data", "data", "true"}, {{{name, value}}, here.path()}),
                testing::AllOf(fails_with(name + ": "), fails_with(cause)));
  }
  EXPECT_FALSE(fs::exists(here / "data"));
}

TEST_F(Exec, ABatchJobOfOneNodeIsASingleHost) {
  EXPECT_THAT(sh(R"sh(printf '%s.cluster.test\n' "$(hostname -s)" "$(hostname -s)" >nodes
                      PBS_NODEFILE=nodes PATH=$BUILD/bin clf exec clf status | grep -c 127.0.0.1)sh"),
              prints("3\n"));
}

}  // namespace
}  // namespace clf::harness
