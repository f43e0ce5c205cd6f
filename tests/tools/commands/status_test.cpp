#include <csignal>
#include <filesystem>
#include <regex>

#include "tests/tools/service_commands.hpp"

namespace clf::harness {
namespace {

namespace fs = std::filesystem;
using testing::HasSubstr;

TEST(Status, NamesTheDaemonThatIsDown) {
  const Service service;
  Service::kill(service.daemons().at(2));
  EXPECT_THAT(service.clf({"status"}), fails_with("I/O server 1 is down"));
  const std::vector<Daemon> daemons = service.daemons();
  ASSERT_EQ(daemons.size(), 3);
  EXPECT_EQ(daemons[1].error, "");
  EXPECT_FALSE(daemons[1].counters.empty());
  EXPECT_EQ(daemons[2].error, "it is not running");
  EXPECT_EQ(daemons[2].pid, 0);
}

TEST(Status, DoesNotWaitOutTheTimeoutForDaemonsThatHang) {
  const Service service({.settings = "timeout = 86400"});
  const std::vector<int> running = pids(service);
  for (const int server : {1, 2}) ::kill(running.at(server), SIGSTOP);
  const Outcome outcome = service.clf({"status"});
  for (const int server : {1, 2}) ::kill(running.at(server), SIGCONT);
  EXPECT_THAT(outcome, fails_with("I/O server 0 is down"));
  EXPECT_THAT(outcome, fails_with("I/O server 1 is down"));
}

TEST(Logs, HoldTheChosenLevelAndThoseAbove) {
  for (const std::string level : {"Warning", "info", "DEBUG"}) {
    const Service service({.servers = 1, .settings = "log_level = " + level});
    EXPECT_THAT(service.clf({"stat", "clf:/a\x1b[2J\nb"}), fails_with("a"));
    service.stop();
    const std::string log = read_file(service.data_directory() + "/metadata.log");
    EXPECT_EQ(log.find(" info: stopping\n") != log.npos, level != "Warning") << log;
    EXPECT_EQ(log.find("a\\x1b[2J\\x0ab") != log.npos, level == "DEBUG") << log;
    EXPECT_THAT(log, testing::MatchesRegex("([-0-9]{10}T[-+:.0-9]+ [a-z]+: [ -~]+\n)*"));
  }
}

TEST(Status, PrometheusTextHasEveryCounterOnceTypedAndGrouped) {
  const Service service({.servers = 2, .cache_managers = 1});
  store_greeting(service);
  Service::kill(service.daemons().at(3));
  const Outcome outcome = service.clf({"status", "--prometheus"});
  ASSERT_THAT(outcome, succeeds());
  const std::regex comment("# (HELP|TYPE) ([a-z_]+) (.+)");
  const std::regex sample(R"(([a-z_]+)\{service=".+",role="[a-z]+",index="\d+"\} (\d+))");
  std::map<std::string, std::string> types;
  std::map<std::string, int64_t> sums;
  std::string current;
  std::istringstream lines(outcome.out);
  for (std::string line; std::getline(lines, line);) {
    std::smatch parts;
    if (std::regex_match(line, parts, comment)) {
      current = parts[2];
      if (parts[1] == "HELP") continue;
      EXPECT_TRUE(types.emplace(current, parts[3]).second) << line;
      EXPECT_EQ(parts[3], current.ends_with("_total") ? "counter" : "gauge");
    } else {
      ASSERT_TRUE(std::regex_match(line, parts, sample)) << line;
      EXPECT_EQ(parts[1], current);
      sums[current] += std::stoll(parts[2]);
    }
  }
  EXPECT_EQ(sums.at("clf_up"), 3);
  EXPECT_EQ(sums.at("clf_bytes_written_total"), 5);
  EXPECT_EQ(types.at("clf_connections"), "gauge");
  const Daemon server = service.daemons().at(1);
  for (const auto& [name, value] : server.counters) {
    EXPECT_EQ(sums.count("clf_" + name) + sums.count("clf_" + name + "_total"), 1) << name;
  }
}

TEST(Status, WatchShowsTheRateOfTheLastIntervalAndOutlastsADaemon) {
  const Service service({.servers = 1});
  write_file(service.scratch() / "in", std::string(8 << 20, 'x'));
  Process watch(
      clf_line({"status", "--data", service.data_directory(), "--watch", "--interval", "1"}));
  ASSERT_TRUE(watch.await_output("total"));
  ASSERT_THAT(service.clf({"cp", service.scratch() / "in", "clf:/f"}), succeeds());

  const Outcome idle = service.clf({"status", "--watch", "--interval", "1", "--count", "1"});
  EXPECT_THAT(idle, prints(testing::ContainsRegex("io-0 +up +0 +0.0 +0.0 +0.0 +0\n")));
  Service::kill(service.daemons().at(1));
  EXPECT_TRUE(watch.await_output("down"));
  ::kill(watch.pid(), SIGTERM);
  EXPECT_THAT(watch.wait().out, testing::ContainsRegex("io-0 +up +[0-9]+ +[1-8]\\.[0-9] +0.0 "));
}

TEST(Status, ControlCharactersInTheDirectoryReachNoOutput) {
  const Scratch scratch;
  const std::string data = scratch / "a\x1b[2J\n\r\"'\\\x7f\xc2\x9b\xff b";
  const auto plain = testing::MatchesRegex("[ -~\n]*");
  const auto shown = [&](Words words) {
    words.insert(words.end(), {"--data", data});
    Outcome outcome = clf(words);
    EXPECT_THAT(outcome.out + outcome.err, plain) << words[0];
    return outcome;
  };
  ASSERT_THAT(shown({"start"}), succeeds());
  EXPECT_THAT(shown({"status", "--count", "1", "--interval", "1"}), succeeds());
  EXPECT_THAT(shown({"status", "--prometheus"}),
              prints(HasSubstr(R"(/a\\x1b[2J\\n\\r\"'\\\\x7f\\x9b\\xff b",role=)")));
  EXPECT_THAT(run({"bash", "-c", shown({"env"}).out + R"(printf %s "$CLF_CONFIG")"}),
              prints(data + "/clf.conf"));
  // The error then quotes the directory.
  fs::remove(data + "/clf.key");
  EXPECT_THAT(shown({"status"}), fails_with("clf.key"));
  EXPECT_THAT(shown({"status", "--json"}).out,
              HasSubstr(R"(/a\u001b[2J\n\r\"'\\\u007f\u009b\ufffd b/)"));
  EXPECT_THAT(shown({"stop"}), succeeds());
}

}  // namespace
}  // namespace clf::harness
