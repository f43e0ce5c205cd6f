// What the checks share. Every rank runs every check, with files under the program's one argument.
#pragma once

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <clf_streams.hpp>
#include <functional>
#include <string>

namespace clf::streams::test {

int rank();
int ranks();
void barrier();
// Collective. Runs `step` on the first `count` ranks.
void on_ranks(int count, const std::function<void(MPI_Comm)>& step);

// What all file names start with.
inline std::string place;
// A file name that belongs to the running check.
std::string path(const std::string& name = "file");
// These are collective, and go through MPI-IO, so that they reach clf too.
std::string contents(const std::string& name);
void put(const std::string& name, const std::string& bytes);
void erase(const std::string& name);

// The MPI calls that the library has made on this rank.
struct Traffic {
  int reductions = 0;
  int collective_writes = 0;
  int writes = 0;
  int reads = 0;
};
inline Traffic traffic;
// While it is set, this rank's writes store nothing and fail.
inline bool disk_is_full = false;

// Matches a result of error_of().
inline auto is_error(Code code, const std::string& text = "") {
  return testing::AllOf(testing::Property(&Error::what, testing::HasSubstr(text)),
                        testing::Property(&Error::code, code));
}

// What `step` throws. The check fails if it throws nothing.
Error error_of(const std::function<void()>& step);

// For each of this rank's VPs, its number plus `base`.
std::vector<int64_t> numbered(const File& file, int64_t base);
// Collective. The whole stream of each of this rank's VPs, by one parallel read.
std::vector<std::string> read_whole(File& file);

}  // namespace clf::streams::test
