#include "tests/faults/site.hpp"

#include <fmt/core.h>
#include <poll.h>
#include <sys/eventfd.h>

#include <algorithm>
#include <filesystem>

#include "rdma_transport/key.hpp"

namespace clf::faults {

using namespace std::chrono_literals;

void RunLog::note(const std::string& line) {
  text_ += fmt::format("{:7.3f} {}\n", std::chrono::duration<double>(Clock::now() - began_).count(),
                       line);
}

Site::Site(const Network& network, const Setup& setup, RunLog& log)
    : network_(network),
      setup_(setup),
      log_(log),
      trap_event_(::eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK)) {
  network.restore_all();
  write_config();
  harness::write_file(data_ / "clf.key", Key::generate().to_hex());
  std::filesystem::permissions(data_ / "clf.key", std::filesystem::perms::owner_read);
  const auto add = [&](const char* role, int index) {
    daemons_.emplace_back(network, setup.ucx ? 0 : daemons_.size(), data_.path(), role, index,
                          trap_event_.get());
  };
  add("metadata", 0);
  for (int i = 0; i < setup.servers; ++i) add("io", i);
  if (setup.cache) add("cache", 0);
  for (int i = 0; i <= auditor; ++i) start_client(i);
}

void Site::write_config() const {
  const int timeout = setup_.long_timeout ? 45 : 1;
  const std::string text = fmt::format(
      "servers = {}\ncache_managers = {}\ncache_memory = 32M\ntimeout = {}\nreconnect = {}\n",
      setup_.servers, setup_.cache ? 1 : 0, timeout, setup_.reconnect.value_or(timeout));
  harness::write_file(config_path(), text);
}

void Site::start_client(int index) {
  Setup setup = setup_;
  setup.ucx &= index != auditor;
  clients_.at(index).emplace(network_, setup_.ucx ? 0 : first_client_host + index, config_path(),
                             setup);
  if (index != auditor) callers_.at(index) = std::ranges::max(callers_) + 1;
}

std::string Site::logs() const {
  std::string text;
  for (const DaemonHost& daemon : daemons_) {
    if (std::filesystem::exists(daemon.log_path()))
      text += fmt::format("--- {}\n{}", daemon.name(), harness::read_file(daemon.log_path()));
  }
  return text;
}

void Site::begin(int client, Exchange& exchange) {
  under_way_.at(client) = &exchange;
  clients_.at(client)->send(exchange.call);
}

bool Site::busy() const {
  return std::ranges::count(under_way_, nullptr) < std::ssize(under_way_);
}

bool Site::serving() const {
  return std::ranges::all_of(daemons_, &DaemonHost::serving);
}

void Site::finish(int client, const Result& result) {
  Exchange* const exchange = std::exchange(under_way_.at(client), nullptr);
  if (exchange == nullptr) return;
  exchange->result = result;
  log_.note(to_string(*exchange));
}

void Site::kill_client(int index) {
  start_client(index);
  finish(index, {.killed = true});
}

// Restarts a daemon that is down. The other daemons cannot start without the manager.
void Site::supervise(int host) {
  DaemonHost& daemon = daemons_.at(host);
  if (!daemon.running()) {
    if (Clock::now() >= down_until_.at(host) && (host == 0 || daemons_[0].serving()))
      daemon.start();
  } else if (const auto address = daemon.poll()) {
    log_.note(daemon.name() + " serves at " + *address);
  } else if (!daemon.running()) {
    log_.note(daemon.name() + " has failed to start");
    keep_down(host, Clock::now() + 100ms);
  }
}

void Site::poll(Clock::duration at_most, std::span<const int> others) {
  std::vector<pollfd> events{{trap_event_.get(), POLLIN}};
  for (const auto& client : clients_) events.push_back({client->descriptor(), POLLIN});
  for (const DaemonHost& daemon : daemons_) {
    events.push_back({daemon.descriptor(), POLLIN});
    if (!daemon.running()) at_most = std::min<Clock::duration>(at_most, 5ms);
  }
  for (const int other : others) events.push_back({other, POLLIN});
  ::poll(events.data(), events.size(),
         static_cast<int>(std::chrono::ceil<std::chrono::milliseconds>(at_most).count()));
  eventfd_t sprung = 0;
  ::eventfd_read(trap_event_.get(), &sprung);
  for (int i = 0; i <= auditor; ++i) {
    if (events[1 + i].revents == 0) continue;
    if (const auto result = clients_[i]->receive()) finish(i, *result);
  }
  for (int host = 0; host < std::ssize(daemons_); ++host) supervise(host);
}

}  // namespace clf::faults
