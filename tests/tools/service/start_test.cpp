#include <csignal>
#include <deque>
#include <filesystem>
#include <set>

#include "tests/tools/service_commands.hpp"

namespace clf::harness {
namespace {

namespace fs = std::filesystem;
using testing::Each;
using testing::HasSubstr;
using testing::Not;

TEST(CommandLine, EveryCommandHasHelpAndVersion) {
  EXPECT_THAT(clf({"--version"}), prints("clf " CLF_VERSION "\n"));
  const Outcome overview = clf({"--help"});
  for (const std::string name : {"start", "stop", "status", "run", "exec", "drain", "env", "doctor",
                                 "ls", "cp", "rm", "mkdir"}) {
    EXPECT_THAT(overview, prints(HasSubstr("\n  " + name + " ")));
    EXPECT_THAT(clf({name, "--help"}), prints(HasSubstr("Usage: clf " + name)));
    EXPECT_THAT(clf({name, "--version"}), prints("clf " CLF_VERSION "\n"));
  }
}

TEST(CommandLine, MistakesAreNamedBeforeAnythingIsCreated) {
  const Scratch scratch;
  const std::string data = scratch / "data";
  EXPECT_THAT(clf({}), fails_with("Usage", 2));
  EXPECT_THAT(clf({"statsu"}), fails_with("did you mean status?", 2));
  EXPECT_THAT(clf({"start"}), fails_with("--data", 2));
  EXPECT_THAT(clf({"start", "--data", data, "--serv", "1"}), fails_with("--serv", 2));
  EXPECT_THAT(clf({"start", "--data", data, "3"}), fails_with("unexpected argument", 2));
  EXPECT_THAT(clf({"start", "--data", data, "--servers", "0"}), fails_with("--servers: \"0\""));
  EXPECT_THAT(clf({"start", "--data", data, "--transport", "smoke"}), fails_with("smoke"));
  EXPECT_THAT(clf({"start", "--data", data, "--cache-managers", "4097"}),
              fails_with("--cache-managers: \"4097\""));
  EXPECT_THAT(clf({"start", "--data", data, "--cache-memory", "1M"}),
              fails_with("--cache-memory: \"1M\""));
  EXPECT_THAT(clf({"run", "--data", data, "true"}), fails_with("--ranks", 2));
  EXPECT_THAT(clf({"run", "--data", data, "-n", "1"}), fails_with("program is missing", 2));
  EXPECT_THAT(clf({"run", "--data", data, "-n", "1", "./absent"}), fails_with("no such program"));
  EXPECT_THAT(clf({"stop", "--data", data}), fails_with("no clf service"));
  EXPECT_THAT(clf({"status", "--data", data}), fails_with("no clf service"));
  EXPECT_THAT(clf({"ls"}), fails_with("CLF_CONFIG"));
  EXPECT_FALSE(fs::exists(data));
}

TEST(Start, GivesAPrivateServiceAndStopLeavesNoProcess) {
  const Service service({.servers = 3, .settings = "# makes the directory with the usual mode"});
  EXPECT_EQ(fs::status(service.data_directory()).permissions(), fs::perms::owner_all);
  EXPECT_EQ(processes_naming(service.data_directory()), 4);
  EXPECT_THAT(service.clf({"status"}), prints(testing::ContainsRegex("io-2 +up")));
  EXPECT_THAT(service.daemons(), Each(testing::Field(&Daemon::address, HasSubstr("127.0.0.1:"))));
  service.stop();
  EXPECT_EQ(processes_naming(service.data_directory()), 0);
  EXPECT_THAT(service.clf({"status"}), fails_with("the metadata manager is down"));
  EXPECT_THAT(clf({"stop", "--data", service.data_directory()}), prints(HasSubstr("not running")));
}

TEST(Start, DaemonsKeepNothingOfTheCaller) {
  const Service service;
  service.stop();
  // cat ends only when no daemon holds the pipe, under any of its three numbers.
  EXPECT_THAT(run({"sh", "-c", R"(LD_PRELOAD="$2" "$0" start --data "$1" 2>&1 7>&1 | cat)",
                   built("bin/clf"), service.data_directory(), built("lib/libclf_romio.so")}),
              prints(HasSubstr("is running")));
  for (const int pid : pids(service)) {
    EXPECT_EQ(::getsid(pid), pid);
    EXPECT_THAT(read_file("/proc/" + std::to_string(pid) + "/maps"), Not(HasSubstr("romio")));
  }
}

TEST(Start, ConcurrentAndRepeatedStartsGiveOneService) {
  const Service service;
  service.stop();
  fs::remove_all(service.data_directory());
  std::deque<Process> starts;
  for (int i = 0; i < 4; ++i) {
    starts.emplace_back(clf_line({"start", "--data", service.data_directory()}));
  }
  for (Process& start : starts) EXPECT_THAT(start.wait(), succeeds());
  const std::vector<int> before = pids(service);
  service.start();
  EXPECT_EQ(pids(service), before);
  EXPECT_EQ(processes_naming(service.data_directory()), 3);
}

TEST(CacheManagers, AreListedLastRestartedAndStopped) {
  const Service service({.servers = 1, .cache_managers = 2});
  EXPECT_THAT(service.clf({"status"}),
              prints(testing::ContainsRegex("io-0 .*cache-0 +up.*cache-1 +up")));
  const std::vector<int> before = pids(service);
  Service::kill(service.daemons().at(3));
  EXPECT_THAT(service.clf({"status"}), fails_with("cache manager 1 is down: it is not running"));
  EXPECT_THAT(service.clf({"doctor"}), prints(HasSubstr("cache manager 1 is down")));
  service.start();
  EXPECT_THAT(pids(service), testing::ElementsAre(before[0], before[1], before[2], Not(before[3])));

  Service::kill(service.daemons().at(0));
  EXPECT_THAT(service.clf({"status"}), fails_with("cache manager 0 is down"));
  service.start();
  EXPECT_THAT(service.clf({"status"}), succeeds());
  EXPECT_EQ(pids(service).at(2), before[2]);
  service.stop();
  EXPECT_EQ(processes_naming(service.data_directory()), 0);
}

TEST(CacheManagers, ChangeAtAnyStartOfAStoppedService) {
  const Service service({.servers = 1});
  const std::string data = service.data_directory();
  store_greeting(service);
  for (const int count : {3, 1, 0, 2}) {
    service.stop();
    fs::remove_all(data + "/cache-0");
    const std::string memory = std::to_string(count + 2) + "M";
    EXPECT_THAT(clf({"start", "--data", data, "--cache-managers", std::to_string(count),
                     "--cache-memory", memory}),
                succeeds());
    EXPECT_EQ(processes_naming(data), 2 + count);
    EXPECT_THAT(read_file(service.config_path()), HasSubstr("cache_memory = " + memory));
    EXPECT_THAT(fetch_greeting(service), prints("hello"));
  }
  service.stop();
  EXPECT_THAT(clf({"start", "--data", data}),
              prints(HasSubstr("1 I/O server and 2 cache managers")));
}

TEST(CacheManagers, CannotChangeWhileAnyDaemonRuns) {
  const Service service({.servers = 1, .cache_managers = 1, .cache_memory = "4M"});
  const std::string data = service.data_directory();
  const std::string settings = read_file(service.config_path());
  const auto refused = fails_with("running with cache_managers = 1 and cache_memory = 4M");
  EXPECT_THAT(clf({"start", "--data", data, "--cache-managers", "2"}), refused);
  EXPECT_THAT(clf({"run", "--data", data, "--cache-memory", "8M", "-n", "1", "true"}), refused);
  EXPECT_EQ(read_file(service.config_path()), settings);

  std::string edited = settings;
  const std::string line = "cache_managers = 1";
  write_file(service.config_path(),
             edited.replace(edited.find(line), line.size(), "cache_managers = 2"));
  EXPECT_THAT(clf({"start", "--data", data}), refused);
  write_file(service.config_path(), settings);

  const std::vector<Daemon> daemons = service.daemons();
  Service::kill(daemons.at(0));
  Service::kill(daemons.at(1));
  EXPECT_THAT(clf({"start", "--data", data, "--cache-managers", "0"}), refused);
  EXPECT_EQ(processes_naming(data), 1);
}

TEST(CacheManagers, ServeAJobAndEndWithIt) {
  const Scratch scratch;
  EXPECT_THAT(clf({"run", "--data", scratch / "data", "--cache-managers", "2", "--cache-memory",
                   "2M", "-n", "1", built("bin/clf"), "status"}),
              prints(testing::ContainsRegex("cache-1 +up")));
  EXPECT_EQ(processes_naming(scratch / "data"), 0);
}

TEST(Start, KeepsDataSettingsAndKeyAfterAnyDaemonsWereKilled) {
  const Service service({.servers = 3, .transport = "tcp", .settings = "timeout 77 # mine"});
  store_greeting(service);
  const std::string key = read_file(service.data_directory() + "/clf.key");
  for (const std::set<int>& victims : {std::set{1}, {0}, {0, 2}, {0, 1, 2, 3}}) {
    const std::vector<int> before = pids(service);
    // No waiting for them to end: a user's script does not wait either.
    for (const int victim : victims) ::kill(before.at(victim), SIGKILL);
    ASSERT_THAT(clf({"start", "--data", service.data_directory()}), succeeds());
    EXPECT_EQ(processes_naming(service.data_directory()), 4);
    EXPECT_THAT(fetch_greeting(service), prints("hello"));
    EXPECT_EQ(pids(service).at(3) == before.at(3), !victims.contains(3));
  }
  EXPECT_EQ(read_file(service.data_directory() + "/clf.key"), key);
  EXPECT_THAT(read_file(service.config_path()),
              testing::AllOf(HasSubstr("timeout 77 # mine"), HasSubstr("transport = tcp")));
}

TEST(Start, RefusesWhatDoesNotFitTheStoredData) {
  const Service service({.servers = 3});
  store_greeting(service);
  const std::string data = service.data_directory();
  EXPECT_THAT(clf({"start", "--data", data, "--servers", "2"}), fails_with("data of 3"));
  service.stop();
  write_file(service.config_path(), "servers = 4");
  EXPECT_THAT(clf({"start", "--data", data}), fails_with("clf.conf asks for 4"));
  fs::remove(service.config_path());
  fs::rename(data + "/io-1", data + "/aside");
  EXPECT_THAT(clf({"start", "--data", data}), fails_with("I/O server 1 is missing"));
  fs::rename(data + "/aside", data + "/io-1");
  EXPECT_THAT(clf({"start", "--data", data}), prints(HasSubstr("3 I/O servers")));
  EXPECT_THAT(fetch_greeting(service), prints("hello"));
}

TEST(Start, AFailureNamesTheDaemonAndLeavesNothingBehind) {
  const Scratch scratch;
  write_file(scratch / "io-1", "in the way");
  EXPECT_THAT(clf({"start", "--data", scratch.path()}), fails_with("I/O server 1 did not start"));
  EXPECT_EQ(processes_naming(scratch.path()), 0);
  EXPECT_FALSE(fs::exists(scratch / "metadata"));
  EXPECT_FALSE(fs::exists(scratch / "clf.conf"));
  EXPECT_EQ(read_file(scratch / "io-1"), "in the way");
}

TEST(Start, LeavesASharedDirectoryAsItIs) {
  const Scratch scratch;
  fs::permissions(scratch.path(), fs::perms(0755));
  write_file(scratch / "thesis.tex", "");
  EXPECT_THAT(clf({"start", "--data", scratch.path()}), fails_with("open to other users"));
  EXPECT_EQ(fs::status(scratch.path()).permissions(), fs::perms(0755));
}

TEST(Start, KeepsDataInTheStorageUntilItIsDiscarded) {
  const Scratch scratch;
  const RunOptions here{.directory = scratch.path()};
  ASSERT_THAT(clf({"start", "--data", "a", "--storage", "disk"}, here), succeeds());
  EXPECT_THAT(clf({"mkdir", "--data", "a", "clf:/d"}, here), succeeds());
  EXPECT_THAT(clf({"stop", "--data", "a"}, here), succeeds());
  EXPECT_FALSE(fs::exists(scratch / "a/io-0"));
  EXPECT_THAT(clf({"start", "--data", "b", "--storage", "disk"}, here),
              fails_with("belongs to another service"));
  EXPECT_THAT(clf({"start", "--data", "a", "--storage", "other"}, here),
              fails_with("is in " + scratch / "disk"));
  EXPECT_THAT(clf({"run", "--data", "a", "-n", "1", built("bin/clf"), "ls"}, here), prints("d\n"));

  EXPECT_THAT(clf({"stop", "--data", "a", "--discard"}, here), succeeds());
  EXPECT_FALSE(fs::exists(scratch / "disk"));
  EXPECT_THAT(clf({"run", "--data", "a", "-n", "1", built("bin/clf"), "ls"}, here), prints(""));
}

TEST(Discard, SparesFoldersThatOnlyHaveADaemonsName) {
  const Scratch scratch;
  for (const std::string folder : {"metadata", "io-7", "cache-0"}) {
    fs::create_directory(scratch / folder);
    write_file(scratch / folder + "/notes", "mine");
  }
  const Words discard{"stop", "--data", scratch.path(), "--discard"};
  EXPECT_THAT(clf(discard), fails_with("no clf service was ever started"));
  fs::rename(scratch / "metadata", scratch / "aside");
  EXPECT_THAT(clf({"start", "--data", scratch.path()}), prints(HasSubstr("2 I/O servers")));
  EXPECT_THAT(clf(discard), succeeds());
  EXPECT_FALSE(fs::exists(scratch / "io-0"));
  for (const std::string folder : {"aside", "io-7", "cache-0"}) {
    EXPECT_EQ(read_file(scratch / folder + "/notes"), "mine");
  }
}

TEST(Discard, SparesAServiceThatHasTheStorageNow) {
  const Scratch scratch;
  const RunOptions here{.directory = scratch.path()};
  const auto job = [&](const std::string& data, const std::string& script) {
    return clf({"run", "--data", data, "--storage", "disk", "-n", "1", "sh", "-c", script,
                built("bin/clf")},
               here);
  };
  ASSERT_THAT(job("old", "true"), succeeds());
  fs::remove_all(scratch / "disk");
  ASSERT_THAT(job("new", R"("$0" mkdir clf:/d)"), succeeds());
  fs::copy(scratch / "new", scratch / "copy");
  const auto refused = fails_with("another service, the one in " + scratch / "new");
  for (const std::string data : {"old", "copy"}) {
    EXPECT_THAT(job(data, "true"), refused);
    EXPECT_THAT(clf({"stop", "--data", data, "--discard"}, here), succeeds());
  }
  EXPECT_THAT(clf({"stop", "--data", "disk", "--discard"}, here), refused);
  fs::rename(scratch / "new", scratch / "moved");
  EXPECT_THAT(job("moved", R"("$0" ls)"), prints("d\n"));
}

TEST(Discard, IsRefusedWhileAJobUsesTheService) {
  const Scratch scratch;
  EXPECT_THAT(clf({"run", "--data", scratch.path(), "-n", "1", built("bin/clf"), "stop", "--data",
                   scratch.path(), "--discard"}),
              fails_with("is using this service"));
  EXPECT_TRUE(fs::exists(scratch / "io-0"));
}

TEST(Start, LeavesDaemonsThatSomethingElseRunsAlone) {
  const Scratch data;
  const Scratch storage;
  write_file(data / "clf.conf", "servers = 1\n");
  const auto clfd = [&](const std::string& role) {
    return Words{built("bin/clfd"), "--data", data.path(),  "--storage", storage.path(),
                 "--role",          role,     "--ready-fd", "1"};
  };
  Process manager(clfd("metadata"));
  ASSERT_TRUE(manager.await_output("ok "));
  EXPECT_THAT(clf({"start", "--data", data.path()}), fails_with("did not make the service"));
  Process server(clfd("io"));
  ASSERT_TRUE(server.await_output("ok "));
  EXPECT_THAT(clf({"run", "--data", data.path(), "-n", "1", built("bin/clf"), "mkdir", "clf:/d"}),
              succeeds());
  EXPECT_THAT(clf({"stop", "--data", data.path()}), fails_with("did not make this service"));
  EXPECT_THAT(clf({"ls", "--data", data.path()}), prints("d\n"));
  ::kill(manager.pid(), SIGTERM);
  manager.wait();
  EXPECT_THAT(clf({"stop", "--data", data.path(), "--discard"}), fails_with("where its data is"));
}

}  // namespace
}  // namespace clf::harness
