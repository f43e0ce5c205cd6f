// Runs clf-bench under the real mpiexec, and takes its reports and messages apart.
#pragma once

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <filesystem>
#include <nlohmann/json.hpp>
#include <sstream>
#include <string>
#include <vector>

#include "tests/harness/mpi.hpp"
#include "tests/harness/scratch.hpp"

namespace clf::test {

using harness::built;
using harness::Outcome;
using nlohmann::json;
using Words = std::vector<std::string>;

inline Words split(const std::string& text, char separator) {
  Words words;
  std::istringstream stream(text);
  for (std::string word; std::getline(stream, word, separator);) words.push_back(word);
  return words;
}

// What follows `prefix` in the lines that begin with it.
inline Words lines_after(const std::string& text, const std::string& prefix) {
  Words rests;
  for (const std::string& line : split(text, '\n')) {
    if (line.starts_with(prefix)) rests.push_back(line.substr(prefix.size()));
  }
  return rests;
}

// A figure of each pattern, by the JSON pointer to it.
template <typename Value>
std::vector<Value> column(const json& report, const std::string& pointer) {
  std::vector<Value> values;
  for (const json& each : report.at("patterns"))
    values.push_back(each.at(json::json_pointer(pointer)));
  return values;
}

inline const std::string once = " --repetitions 1 --warmups 0";

class Bench : public testing::Test {
 protected:
  // DIR stands for the scratch directory.
  Words command(const std::string& arguments) const {
    Words words = split(arguments, ' ');
    for (std::string& word : words) {
      if (const size_t at = word.find("DIR"); at != std::string::npos)
        word.replace(at, 3, scratch.path());
    }
    words.insert(words.begin(), built("bin/clf-bench"));
    return words;
  }

  Outcome run(int ranks, const std::string& arguments, const std::string& interpose = "") const {
    // The ranks' own shell adds to the preloads, which the harness may have set.
    Words words = command(arguments);
    std::string preloads = shim ? built("lib/libclf_yield.so") : "";
    if (!interpose.empty()) preloads += " " + built("lib/libbench_interposer.so");
    words.insert(words.begin(), {"sh", "-c", R"(LD_PRELOAD="$0 $LD_PRELOAD" exec "$@")", preloads});
    return harness::run_mpi(words, {.ranks = ranks,
                                    .preload = !config_path.empty(),
                                    .config_path = config_path,
                                    .environment = {{"BENCH_INTERPOSE", interpose}}});
  }

  json report(int ranks, const std::string& arguments, const std::string& interpose = "") const {
    const Outcome outcome = run(ranks, arguments + " --json", interpose);
    EXPECT_TRUE(outcome.ok()) << outcome;
    EXPECT_THAT(files(), testing::ElementsAre());
    return json::parse(outcome.out);
  }

  // The one message of a run that must fail and leave nothing behind.
  std::string failure(const Outcome& outcome, int status = 1) const {
    EXPECT_EQ(outcome.status, status) << outcome;
    EXPECT_THAT(files(), testing::ElementsAre());
    const Words messages = lines_after(outcome.err, "clf-bench: ");
    EXPECT_THAT(messages, testing::SizeIs(1)) << outcome;
    return messages.empty() ? "" : messages.front();
  }

  // With this, each of two ranks has 64 KiB.
  std::string contig_failure(const std::string& interpose) const {
    return failure(run(2, "--pattern contig --scale 0.0009765625 --target DIR" + once, interpose));
  }

  Words files() const {
    Words paths;
    for (const auto& entry : std::filesystem::directory_iterator(scratch.path()))
      paths.push_back(entry.path());
    return paths;
  }

  harness::Scratch scratch;
  bool shim = true;
  std::string config_path;
};

}  // namespace clf::test
