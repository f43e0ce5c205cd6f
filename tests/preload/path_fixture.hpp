// A directory and a service, and programs that run there with clf's library preloaded.
#pragma once

#include <gmock/gmock.h>

#include <filesystem>
#include <set>
#include <sstream>
#include <string>
#include <vector>

#include "tests/harness/mpi.hpp"
#include "tests/harness/service.hpp"

namespace clf::harness {

class PathFixture : public testing::Test {
 protected:
  using Words = std::vector<std::string>;

  RunOptions watched() const {
    Environment all = environment;
    all.insert({{"LD_PRELOAD", clf_library()}, {"CLF_CONFIG", service->config_path()}});
    return {all, directory.path()};
  }

  Outcome shell(const std::string& script) const { return run({"sh", "-c", script}, watched()); }

  // What a script prints. It must succeed, and say nothing else.
  std::string output_of(const std::string& script) const {
    const Outcome outcome = shell("set -e; " + script);
    EXPECT_TRUE(outcome.ok() && outcome.err.empty()) << script << ": " << outcome;
    return outcome.out;
  }

  Outcome habit(Words words) const {
    words.insert(words.begin(), built("tests/bin/path_habits"));
    return run(words, watched());
  }

  // The result that all of path_probe's calls agree on, or else all that it has printed.
  std::string probe(const std::string& what, const std::string& path,
                    const std::string& other = "") {
    const Outcome outcome = run({built("tests/bin/path_probe"), what, path, other}, watched());
    EXPECT_TRUE(outcome.ok()) << outcome;
    said = outcome.err;
    std::set<std::string> results;
    std::istringstream lines(outcome.out);
    for (std::string call, result; lines >> call >> result;) results.insert(result);
    return results.size() == 1 ? *results.begin() : outcome.out;
  }

  // With MPI-IO. Returns what that has said.
  std::string write(const std::string& text, Words names, const std::string& below = "") const {
    names.insert(names.begin(), {mpi_program("write_files"), text});
    const Outcome outcome = run_mpi(names, {.config_path = service->config_path(),
                                            .environment = environment,
                                            .directory = directory / below});
    EXPECT_TRUE(outcome.ok()) << outcome;
    return outcome.err;
  }

  // As a process without the library sees it.
  bool is_on_disk(const std::string& name) const {
    return std::filesystem::exists(std::filesystem::symlink_status(directory / name));
  }

  Scratch directory;
  Environment environment;
  std::optional<Service> service;
  std::string said;  // The standard error of the last probe.
};

}  // namespace clf::harness
