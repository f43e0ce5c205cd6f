// The transports of a build that has neither the RDMA libraries nor UCX.
#include "rdma_transport/rdma_devices.hpp"
#include "tests/rdma_transport/fixture.hpp"

namespace clf::testing {
namespace {

TEST(WithoutRdma, AutoAndTheOtherTransportsWork) {
  const Service service;
  for (const Transport transport : {Transport::automatic, Transport::ucx, Transport::tcp})
    expect_round_trip(*Echo(service, transport, 64 * kib).ends.channel);
}

TEST(WithoutRdma, AskingForItIsAnErrorThatNamesTheBuild) {
  const Service service;
  const auto expect_refusal = [&](const Way& way, const std::string& cause) {
    const auto daemon = service.admit_in_background();
    EXPECT_THAT([&] { connect(service.listener->address(), service.key, way.options()); },
                fails_with(Code::unsupported, cause));
  };
  expect_refusal(Transport::verbs, "clf was built without the RDMA libraries");
  expect_refusal({Transport::ucx, {.ucx_path = UcxPath::rc}}, "the daemon was built without UCX");
  EXPECT_THAT([] { choose_rdma_port(rdma_ports(), {}); },
              fails_with(Code::unsupported, "built without"));
}

}  // namespace
}  // namespace clf::testing
