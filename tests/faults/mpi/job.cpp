#include "tests/faults/mpi/job.hpp"

#include <fmt/core.h>
#include <poll.h>
#include <sys/socket.h>
#include <sys/un.h>

#include <filesystem>
#include <sstream>

namespace clf::faults::mpi {
namespace {

using namespace std::chrono_literals;

Descriptor listen_at(const std::string& path, int backlog) {
  sockaddr_un address{.sun_family = AF_UNIX};
  if (path.size() >= sizeof address.sun_path)
    throw std::runtime_error("TMPDIR is too long for the socket " + path);
  path.copy(address.sun_path, path.size());
  Descriptor listener(checked(::socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0), "make a socket"));
  checked(::bind(listener.get(), reinterpret_cast<sockaddr*>(&address), sizeof address),
          "name a socket");
  checked(::listen(listener.get(), backlog), "listen");
  return listener;
}

bool readable(int descriptor) {
  pollfd event{descriptor, POLLIN};
  return ::poll(&event, 1, 0) > 0;
}

}  // namespace

Job::Job(Testbed& testbed, const Setup& setup, int ranks) : testbed_(testbed), ranks_(ranks) {
  // The loader only warns of a missing library.
  const std::string library = harness::built("lib/libclf_romio.so");
  if (!std::filesystem::exists(library)) throw std::runtime_error(library + " is not built");
  const std::string socket_path = folder_ / "ranks";
  const Descriptor listener = listen_at(socket_path, ranks);
  testbed.site().network().enter(setup.ucx ? 0 : first_client_host);
  mpiexec_.emplace(
      std::vector<std::string>{CLF_MPIEXEC, "-n", std::to_string(ranks), "-env", "LD_PRELOAD",
                               library, harness::built("tests/bin/fault_rank"), socket_path,
                               std::to_string(setup.cell_size)},
      harness::RunOptions{.environment = {{"CLF_CONFIG", testbed.site().config_path()}},
                          .timeout = 10min});
  for (int joined = 0; joined < ranks; ++joined) {
    testbed.await("the job's start", [&] { return readable(listener.get()); }, 1s,
                  {listener.get()});
    Descriptor rank(checked(::accept4(listener.get(), nullptr, nullptr, SOCK_CLOEXEC), "accept"));
    int number = 0;
    receive(rank, &number, sizeof number);
    ranks_.at(number) = std::move(rank);
  }
}

// Returns mpiexec's status and output, or nothing if all went well.
std::string Job::end() {
  // The daemons' children hold copies of the descriptors for a moment, so closing is not enough.
  for (const Descriptor& rank : ranks_) ::shutdown(rank.get(), SHUT_RDWR);
  const harness::Outcome outcome = mpiexec_->wait();
  std::ostringstream text;
  if (!outcome.ok()) text << outcome;
  return text.str();
}

void Job::receive(const Descriptor& rank, void* data, size_t size) {
  if (size > 0 && ::recv(rank.get(), data, size, MSG_WAITALL) != static_cast<ssize_t>(size))
    throw Violation("a rank has crashed: " + end());
}

void Job::make(Step& step) {
  std::vector<int> awaited;
  for (size_t i = 0; i < step.size(); ++i) {
    ::send(ranks_[i].get(), &step[i].call, sizeof(Call), MSG_NOSIGNAL);
    awaited.push_back(ranks_[i].get());
  }
  const auto all_answered = [&] {
    for (size_t i = 0; i < step.size(); ++i) {
      if (awaited[i] < 0 || !readable(awaited[i])) continue;
      Exchange& exchange = step[i];
      receive(ranks_[i], &exchange.result, sizeof(Result));
      exchange.buffer.resize(exchange.result.buffer_size);
      receive(ranks_[i], exchange.buffer.data(), exchange.buffer.size());
      awaited[i] = -1;
      if (exchange.call.verb != Verb::idle)
        testbed_.log().note(fmt::format("rank {}: {}", i, to_string(exchange)));
    }
    return std::ranges::max(awaited) < 0;
  };
  try {
    testbed_.await("a call", all_answered, 1s, awaited);
  } catch (const Violation&) {
    for (size_t i = 0; i < step.size(); ++i) {
      if (awaited[i] >= 0)
        testbed_.log().note(fmt::format("rank {}: UNANSWERED: {}", i, to_string(step[i])));
    }
    throw;
  }
}

void Job::finish() {
  if (const std::string failure = end(); !failure.empty())
    throw Violation("the job has failed at its end: " + failure);
}

}  // namespace clf::faults::mpi
