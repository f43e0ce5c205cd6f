#include "tools/hosts/report.hpp"

#include <gmock/gmock.h>

#include <sstream>

namespace clf {
namespace {

std::vector<std::string> printed_lines(const std::string& label, const Daemons& daemons,
                                       const HostReport& report) {
  testing::internal::CaptureStdout();
  print_report(label, 2, daemons, report);
  std::istringstream output(testing::internal::GetCapturedStdout());
  std::vector<std::string> lines;
  for (std::string line; std::getline(output, line);) lines.push_back(line);
  return lines;
}

TEST(HostReport, LongOnesSurviveBeingInterleavedAndArrivingByteByByte) {
  Daemons daemons;
  HostReport first{.error = std::string(700, ' ') + "a: b+"};
  HostReport second{.error = std::string(700, '.')};
  for (int i = 0; i < 1000; ++i) {
    daemons.insert(DaemonName::server(i));
    (i % 3 == 0 ? first.states.running : second.states.in_memory).insert(DaemonName::server(i));
  }
  const std::vector<std::string> ones = printed_lines("1", daemons, first);
  const std::vector<std::string> elevens = printed_lines("11", daemons, second);
  ASSERT_EQ(ones.size(), elevens.size());
  std::string output = "Welcome\r\n\n";
  for (size_t i = 0; i < ones.size(); ++i) {
    EXPECT_LT(ones[i].size(), 768);
    output += "[1,0]<stdout>:" + ones[i] + "\r\n" + elevens[i] + "\n";
  }
  ReportReader reader;
  for (size_t size = 0; size < output.size(); ++size) {
    reader.read(std::string_view(output).substr(0, size));
    ASSERT_FALSE(reader.report("11", 2, daemons));
  }
  reader.read(output + "ssh: no");

  const HostReport one = reader.report("1", 2, daemons).value_or(HostReport());
  const HostReport eleven = reader.report("11", 2, daemons).value_or(HostReport());
  EXPECT_EQ(one.error, first.error);
  EXPECT_EQ(eleven.error, second.error);
  for (const DaemonName& daemon : daemons) {
    EXPECT_EQ(one.states.running.contains(daemon), daemon.index % 3 == 0);
    EXPECT_EQ(eleven.states.in_memory.contains(daemon), daemon.index % 3 != 0);
  }
  EXPECT_FALSE(reader.report("1", 3, daemons));
  EXPECT_EQ(reader.other_output(), "Welcome; ssh: no");
}

}  // namespace
}  // namespace clf
