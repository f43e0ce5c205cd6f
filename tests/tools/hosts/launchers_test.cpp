// Jobs and daemons on the test hosts, under the launchers of both MPIs.
#include <fmt/core.h>

#include "tests/tools/hosts/many_hosts.hpp"
#include "tests/tools/installation.hpp"

namespace clf::harness {
namespace {

using testing::ContainsRegex;
using testing::HasSubstr;

class Launchers : public ManyHosts {
 protected:
  // Scripts have $hydra, $open_mpi, $strided for Open MPI, and the program `show`.
  Outcome job(const std::string& script) const {
    write("show",
          "#!/bin/sh\necho $(hostname) ${CLF_CONFIG##*/} $ROMIO_FSTYPE_FORCE $ROMIO_HINTS "
          "$LD_PRELOAD $MINE\n");
    return sh("chmod +x show; export hydra=" CLF_MPIEXEC_MPICH " open_mpi=" CLF_MPIEXEC_OPENMPI
              " strided='" +
              built("tests/bin/strided_openmpi") + "'; " + script);
  }

  // What `show` prints on a host that has all of clf's variables.
  static std::string shown(const std::string& host, const std::string& preloads = "",
                           const std::string& mine = "") {
    return host + " clf.conf clf: hints " + preloads + built("lib/libclf_mpi.so") + mine + "\n";
  }

  const std::string exec_ = "ROMIO_HINTS=hints clf exec --all ";
};

TEST_F(Launchers, AJobOnFourHostsUnderOpenMpiMovesDataThroughTheServerOfEach) {
  write("nodes", "node1\nnode2\nnode3\nnode4\n");
  write("steps", R"sh("$open_mpi" --hostfile nodes --map-by node -n 4 "$strided" array
                      LD_PRELOAD= sh -c 'test ! -e array'; clf status --prometheus)sh");
  // The one mpiexec in PATH is Open MPI's, so it starts the daemons too.
  const Outcome outcome = job(R"sh(
      mkdir bin; ln -s "$open_mpi" bin/mpiexec; ln -s $(type -P clf env sh bash nsenter orted readlink) bin
      PATH=$PWD/bin PBS_NODEFILE=nodes clf exec --all --stage-out array sh -e steps
      UCX_TLS=self,sm "$hydra" -launcher fork -n 4 ')sh" +
                              built("examples/strided") + "' stock; cmp stock array");
  ASSERT_THAT(outcome, prints(HasSubstr("array: 4194304 doubles, 0 wrong")));
  for (const std::string counter : {"clf_bytes_written_total", "clf_bytes_read_total"}) {
    std::string lines;
    for (const char node : {'1', '2', '3', '4'})
      lines += fmt::format("{}[^\n]*host=.node{}.. 8388608\n", counter, node);
    EXPECT_THAT(outcome.out, ContainsRegex(lines));
  }
  expect_nothing_left();
}

TEST_F(Launchers, TheCommandsOwnLauncherStartsAndStopsTheDaemons) {
  // Hydra, the default, cannot reach any host.
  EXPECT_THAT(job(R"sh(export HYDRA_LAUNCHER_EXEC=/bin/false OMPI_MCA_hwloc_base_binding_policy=core
                       clf exec --hosts hosts "$open_mpi" -H node2 sh -c '
                         grep -h Cpus_allowed_list /proc/$(pgrep -x clfd)/status
                         grep -hz -e ^UCX_TLS= -e ^LD_PRELOAD= /proc/$(pgrep -x clfd)/environ | tr "\0" "\n"')sh"),
              prints(sh("grep Cpus_allowed_list /proc/self/status").out + "UCX_TLS=self,sm\n"));
  expect_nothing_left();
  write("typo", "node1\nnode9\n");
  // Open MPI may put a warning between the two, when it loses a race with its ssh.
  EXPECT_THAT(job(R"(clf exec --hosts typo "$open_mpi" true)"),
              testing::AllOf(fails_with("on node9: mpiexec could not run clf there: "),
                             fails_with("ssh: connect to host node9")));
  expect_nothing_left();
}

TEST_F(Launchers, OpenMpiGetsTheVariablesToOtherHostsWhateverElseItIsToldToSend) {
  write("tuning", "-x MINE=tuned\n");
  write("steps", R"sh(
      "$open_mpi" -H node1 -n 1 show
      "$open_mpi" -H node1 -n 1 -x MINE=1 -x LD_PRELOAD=libm.so.6 ./show : -H node2 -n 1 ./show | sort
      "$open_mpi" -H node1 -n 1 --tune tuning ./show
      "$open_mpi" -H node1 -n 1 --mca mca_base_env_list MINE=listed --path "$PWD" --wdir / show)sh");
  EXPECT_THAT(job(exec_ + "sh -e steps"),
              prints(shown("node1") + shown("node1", "libm.so.6:", " 1") + shown("node2") +
                     shown("node1", "", " tuned") + shown("node1", "", " listed")));
  EXPECT_THAT(job("LD_PRELOAD=libm.so.6 OMPI_MCA_orte_fork_agent='env MINE=agent' " + exec_ +
                  R"("$open_mpi" -H node1 -n 1 ./show)"),
              prints(shown("node1", "libm.so.6:", " agent")));
}

TEST_F(Launchers, HydraGetsTheVariablesToOtherHostsWhateverItIsToldToWithhold) {
  const std::string line = "MINE=1 " + exec_ + R"("$hydra" -hosts node1 )";
  EXPECT_THAT(job("HYDRA_ENV=none " + line + "-n 1 ./show"), prints(shown("node1", "", " 1")));
  EXPECT_THAT(job(line + "-genvnone -genv LD_PRELOAD libm.so.6 -n 1 ./show"),
              prints(shown("node1", "libm.so.6:")));
  EXPECT_THAT(job(line + "-n 1 -envlist MINE -env LD_PRELOAD=libm.so.6 ./show"),
              prints(shown("node1", "libm.so.6:", " 1")));
}

TEST_F(Launchers, TheVariablesForOwnPathsReachOtherHostsUnderBothLaunchers) {
  write("own", "echo $(hostname) $CLF_BACKING ${#CLF_JOB} \"$PNETCDF_HINTS\"\n");
  EXPECT_THAT(job(R"sh(export PNETCDF_HINTS='a=1;b=2'
                       clf exec "$open_mpi" -H node1 -n 1 sh own
                       clf exec --buffer "$hydra" -hosts node2 -genvnone -n 1 /bin/sh own)sh"),
              prints("node1 direct 16 a=1;b=2;nc_driver=mpiio\n"
                     "node2 buffered 16 a=1;b=2;nc_driver=mpiio\n"));
}

TEST_F(Launchers, RunTakesOpenMpisLauncherForItsProgram) {
  EXPECT_THAT(job(R"(clf run --hosts hosts --all --stage-out array -n 2 "$strided" array)"),
              prints(HasSubstr("2097152 doubles, 0 wrong")));
  EXPECT_TRUE(holds_counted_doubles(hosts_->shared() / "array"));
  expect_nothing_left();
  EXPECT_THAT(job(R"sh(clf run -n $(($(nproc) + 1)) "$strided" clf:/array)sh"),
              prints(HasSubstr(" 0 wrong")));
}

TEST_F(Launchers, AnInstallationWithABlankInItsPathServesOpenMpi) {
  const std::string copy = install_copy(hosts_->shared() / "my clf", AdioDriver::left_out);
  EXPECT_THAT(
      job("PATH=/usr/bin:/bin '" + copy + R"(' run --stage-out array -n 2 "$strided" clf:/array)"),
      succeeds());
  EXPECT_TRUE(holds_counted_doubles(hosts_->shared() / "array"));
}

TEST_F(Launchers, TheNodeListsOfPbsAndLsfPlaceServersAndRanks) {
  write("nodes", "node3\nnode3\nnode4\n");
  for (const std::string list :
       {"PBS_NODEFILE=nodes", "LSB_DJOB_HOSTFILE=nodes LSB_HOSTS=node9",
        "LSB_MCPU_HOSTS='node3 2 node4 1 '", "LSB_HOSTS='node3 node3 node4'"}) {
    SCOPED_TRACE(list);
    EXPECT_THAT(sh("export " + list + "; clf exec clf status; clf run -n 3 hostname | sort"),
                prints(ContainsRegex("io-0 +up +node3 [^\n]*\nio-1 +up +node4 [^\n]*\n"
                                     "serves +/\nnode3\nnode3\nnode4\n$")));
  }
  EXPECT_THAT(sh("PBS_NODEFILE=absent clf exec --hosts hosts clf status"),
              prints(ContainsRegex("io-2 +up +node1 ")));
  expect_nothing_left();
}

TEST_F(Launchers, ExecWarnsOfAServiceThatOtherHostsCannotReach) {
  EXPECT_THAT(sh("clf start --data data; LSB_HOSTS='node3 node4' clf exec --data data true 2>&1"),
              prints(ContainsRegex("warning: the service in .* listens on loopback")));
}

}  // namespace
}  // namespace clf::harness
