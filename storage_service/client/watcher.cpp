#include "storage_service/client/watcher.hpp"

#include "storage_service/client/held_files.hpp"

namespace clf {
namespace {

using namespace std::chrono_literals;

// A manager whose host has restarted is noticed only by the next request, or by its timeout. That
// must be soon, since the new one waits for the holds only for a grace period.
constexpr std::chrono::milliseconds max_wait = 2s;
constexpr auto timeout = 10s;
// The time between attempts to connect, and between checks for a stop.
constexpr auto pause = 100ms;

std::optional<Notices> await_notices(Link& manager, const std::stop_token& stop) {
  Channel* const channel = &manager.channel();
  for (const Deadline until = manager.deadline(); !stop.stop_requested();) {
    wait({&channel, 1}, Deadline::clock::now() + pause);
    if (auto notices = manager.poll<Notices>()) return notices;
    if (Deadline::clock::now() > until) throw manager.give_up_waiting();
  }
  return std::nullopt;
}

}  // namespace

Watcher::Watcher(std::shared_ptr<Client> client, Handlers handlers)
    : client_(std::move(client)),
      handlers_(std::move(handlers)),
      key_(read_key(client_->config_path())) {
  client_->held_files().become_mount();
  thread_ = std::jthread([this](const std::stop_token& stop) { run(stop); });
}

Watcher::~Watcher() {
  thread_.request_stop();
  thread_.join();
  try {
    connect().call(ReleaseRequest{.mount = client_->held_files().mount()});
  } catch (const std::exception&) {
    return;  // The holds end with the grace period.
  }
}

Link Watcher::connect() const {
  const std::string address = read_config(client_->config_path()).manager;
  if (address.empty()) throw Error(Code::unreachable, "there is no metadata manager");
  return {"metadata manager", {.address = address}, key_, {Transport::tcp}, timeout};
}

void Watcher::run(const std::stop_token& stop) {
  for (bool in_touch = true; !stop.stop_requested();) {
    try {
      Link manager = connect();
      in_touch = true;
      watch(manager, stop);
    } catch (const std::exception&) {
      if (std::exchange(in_touch, false)) handlers_.note_outage(current_error());
      std::this_thread::sleep_for(pause);
    }
  }
}

void Watcher::watch(Link& manager, const std::stop_token& stop) {
  HeldFiles& held = client_->held_files();
  while (true) {
    manager.send(WatchRequest{{}, held.mount(), max_wait.count()});
    const std::optional<Notices> notices = await_notices(manager, stop);
    if (!notices) return;
    if (notices->start_over) held.renew(manager);
    handlers_.drop_caches(*notices);
  }
}

}  // namespace clf
