// The programs in examples/ know nothing of clf, and must give on it what they give on a local
// file.
#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <cstring>
#include <filesystem>

#include "tests/harness/mpi.hpp"
#include "tests/harness/service.hpp"

namespace clf::test {
namespace {

using harness::Outcome;

class Examples : public ::testing::Test {
 protected:
  std::string local(const std::string& name) const { return service_.scratch() / name; }

  // Runs an example on `name`, and copies clf's file `/result` out to local("copy").
  void run_on_clf(const std::string& example, const std::string& name,
                  harness::Environment environment = {}) const {
    const Outcome ran = harness::run_mpi({harness::built("examples/" + example), name},
                                         {.ranks = ranks,
                                          .config_path = service_.config_path(),
                                          .environment = std::move(environment),
                                          .directory = service_.scratch().path()});
    ASSERT_TRUE(ran.ok()) << ran;
    EXPECT_FALSE(std::filesystem::exists(local(name)));
    const Outcome copied = service_.clf({"cp", "clf:/result", local("copy")});
    ASSERT_TRUE(copied.ok()) << copied;
  }

  void expect_copy_like_stock_hdf5() const {
    const Outcome ran = harness::run_mpi({harness::built("examples/parallel_hdf5"), local("stock")},
                                         {.ranks = ranks, .preload = false});
    ASSERT_TRUE(ran.ok()) << ran;
    const Outcome compared = harness::run({"h5diff", "--report", local("stock"), local("copy")});
    EXPECT_TRUE(compared.ok()) << compared;
    // h5diff also succeeds when it finds nothing that it can compare.
    EXPECT_THAT(compared.out,
                ::testing::ContainsRegex("^(dataset: [^\n]*\n0 differences found\n){4}$"));
  }

  static constexpr int ranks = 3;
  harness::Service service_{{.servers = 3}};
};

TEST_F(Examples, Hdf5WithThePrefixEqualsStockMpich) {
  ASSERT_NO_FATAL_FAILURE(run_on_clf("parallel_hdf5", "clf:/result"));
  expect_copy_like_stock_hdf5();
}

TEST_F(Examples, Hdf5WithAHintsFileEqualsStockMpich) {
  harness::write_file(local("hints"), "romio_filesystem_type clf\nstriping_unit 4099\n");
  ASSERT_NO_FATAL_FAILURE(run_on_clf("parallel_hdf5", "result", {{"ROMIO_HINTS", local("hints")}}));
  expect_copy_like_stock_hdf5();
}

TEST_F(Examples, Hdf5OnAnIntervalFileWithWriteBehindEqualsStockMpich) {
  harness::write_file(local("hints"), "clf_layout view\nclf_write_behind enable\n");
  ASSERT_NO_FATAL_FAILURE(
      run_on_clf("parallel_hdf5", "clf:/result", {{"ROMIO_HINTS", local("hints")}}));
  EXPECT_THAT(service_.clf({"stat", "clf:/result"}).out, ::testing::ContainsRegex("layout +view"));
  expect_copy_like_stock_hdf5();
}

TEST_F(Examples, StridedLeavesConsecutiveDoubles) {
  ASSERT_NO_FATAL_FAILURE(run_on_clf("strided", "clf:/result"));
  const std::string file = harness::read_file(local("copy"));
  std::vector<double> doubles(ranks << 20);
  ASSERT_EQ(file.size(), doubles.size() * sizeof(double));
  std::memcpy(doubles.data(), file.data(), file.size());
  for (size_t i = 0; i < doubles.size(); ++i) ASSERT_EQ(doubles[i], static_cast<double>(i));
}

}  // namespace
}  // namespace clf::test
