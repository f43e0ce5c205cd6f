#include "storage_service/daemon/manager_registration.hpp"

#include <poll.h>
#include <spdlog/spdlog.h>
#include <sys/eventfd.h>

#include <algorithm>
#include <array>

#include "storage_service/config/config.hpp"
#include "storage_service/protocol/manager_requests.hpp"

namespace clf {
namespace {

using namespace std::chrono_literals;

// Short, because the daemon cannot stop during an attempt.
constexpr auto rejoin_timeout = 10s;
constexpr int first_pause_ms = 10;
constexpr int longest_pause_ms = 250;
constexpr int pause_while_unreconciled_ms = 1000;

}  // namespace

ManagerRegistration::ManagerRegistration(std::string config_path, const Key& key,
                                         ServerAddress self, Service& service,
                                         const Descriptor& wakeup)
    : config_path_(std::move(config_path)),
      key_(key),
      self_(std::move(self)),
      service_(service),
      wakeup_(wakeup) {
  join(std::chrono::milliseconds::max());
  thread_ = std::thread([this] { run(); });
}

ManagerRegistration::~ManagerRegistration() {
  stopping_ = true;
  ::eventfd_write(wakeup_.get(), 1);
  thread_.join();
}

// Clients learn the address only from the manager, so none connects before the first reconcile().
void ManagerRegistration::join(std::chrono::milliseconds max_timeout) {
  const Config config = read_config(config_path_);
  if (config.manager.empty())
    throw Error(Code::unreachable, config_path_ + " names no metadata manager");
  auto manager =
      std::make_unique<Link>("metadata manager", ServerAddress{.address = config.manager}, key_,
                             ConnectOptions{Transport::tcp},
                             std::min<std::chrono::milliseconds>(config.timeout, max_timeout));
  reconciled_ = service_.reconcile(*manager);
  manager->call(JoinRequest{{}, self_});
  manager_ = std::move(manager);
}

void ManagerRegistration::await_news(int timeout_ms) {
  std::array<pollfd, 2> events{{{wakeup_.get(), POLLIN}, {-1}}};
  if (manager_) {
    const auto wakeup = manager_->channel().wakeup();
    if (!wakeup) return;
    events[1] = {wakeup->descriptor, wakeup->events};
  }
  ::poll(events.data(), events.size(), timeout_ms);
}

void ManagerRegistration::run() {
  std::string last_failure;
  for (int pause_ms = first_pause_ms; !stopping_;) {
    await_news(!manager_ ? pause_ms : reconciled_ ? -1 : pause_while_unreconciled_ms);
    if (eventfd_t count = 0; ::eventfd_read(wakeup_.get(), &count) == 0) reconciled_ = false;
    if (stopping_) return;
    try {
      if (manager_ && !manager_->alive())
        throw Error(Code::unreachable, "the connection has ended");
      if (manager_) {
        if (!reconciled_) reconciled_ = service_.reconcile(*manager_);
        continue;
      }
      join(rejoin_timeout);
      spdlog::info("joined the metadata manager again");
      last_failure.clear();
      pause_ms = first_pause_ms;
    } catch (const std::exception& error) {
      if (std::exchange(last_failure, error.what()) != error.what())
        spdlog::warn("out of touch with the metadata manager: {}", error.what());
      manager_.reset();
      pause_ms = std::min(2 * pause_ms, longest_pause_ms);
    }
  }
}

}  // namespace clf
