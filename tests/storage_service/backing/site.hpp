// A service of two I/O servers that serves the real files in one directory.
#pragma once

#include <gtest/gtest.h>

#include <filesystem>
#include <set>

#include "storage_service/client/real_open.hpp"
#include "tests/storage_service/cluster.hpp"

namespace clf::test {

inline constexpr int64_t stripe = default_stripe_unit;

class SiteTest : public ::testing::Test {
 protected:
  SiteTest() {
    std::filesystem::create_directory(site);
    cluster.serve(site);
  }

  std::string at(const std::string& name) const { return site + "/" + name; }

  std::unique_ptr<File> open(const std::string& name, const RealOpenOptions& options) const {
    const RealOpening opening = open_real_file(cluster.client(), at(name), options);
    if (!opening.ticket) throw Error(Code::io, "not served: " + opening.cause);
    return cluster.open(*opening.ticket, {.writable = options.writable});
  }

  Bytes on_disk(const std::string& name) const {
    const std::string text = harness::read_file(at(name));
    const auto bytes = std::as_bytes(std::span(text));
    return {bytes.begin(), bytes.end()};
  }

  void put(const std::string& name, const Bytes& bytes) const {
    harness::write_file(at(name), {reinterpret_cast<const char*>(bytes.data()), bytes.size()});
  }

  std::set<std::string> names() const {
    std::set<std::string> found;
    for (const auto& entry : std::filesystem::directory_iterator(site))
      found.insert(entry.path().filename());
    return found;
  }

  harness::Scratch scratch;
  std::string site = std::filesystem::canonical(scratch.path()) / "site";
  Cluster cluster{2, 60, 10};
};

}  // namespace clf::test
