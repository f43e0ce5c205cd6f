// The processes of one run, each on a host of its own. Daemons that are down are started again.
#pragma once

#include <chrono>
#include <deque>
#include <map>
#include <span>

#include "tests/faults/client_process.hpp"
#include "tests/faults/daemon_host.hpp"
#include "tests/faults/fault.hpp"
#include "tests/harness/scratch.hpp"

namespace clf::faults {

using Clock = std::chrono::steady_clock;

inline constexpr int auditor = client_count;

// What has happened, for the summary and for the report of a violation.
class RunLog {
 public:
  void count(const std::string& what) { ++counts_[what]; }
  void note(const std::string& line);
  const std::map<std::string, int>& counts() const { return counts_; }
  const std::string& text() const { return text_; }

 private:
  Clock::time_point began_ = Clock::now();
  std::map<std::string, int> counts_;
  std::string text_;
};

class Site {
 public:
  Site(const Network& network, const Setup& setup, RunLog& log);

  const Network& network() const { return network_; }
  std::string config_path() const { return data_ / "clf.conf"; }
  // By host.
  std::deque<DaemonHost>& daemons() { return daemons_; }
  const std::array<int, client_count>& callers() const { return callers_; }
  const Child& client(int index) const { return clients_.at(index)->process(); }
  std::string logs() const;

  // `exchange` gets its result before busy() is false again.
  void begin(int client, Exchange& exchange);
  bool busy() const;
  bool serving() const;
  // Kills a client, and starts a new process in its place.
  void kill_client(int index);
  void keep_down(int host, Clock::time_point until) { down_until_.at(host) = until; }

  // Sleeps until a trap, a client or a daemon has news, or one of `others` is readable. Collects
  // the clients' results and restarts daemons.
  void poll(Clock::duration at_most, std::span<const int> others = {});

 private:
  void write_config() const;
  void start_client(int index);
  void finish(int client, const Result& result);
  void supervise(int host);

  const Network& network_;
  Setup setup_;
  RunLog& log_;
  harness::Scratch data_;
  Descriptor trap_event_;
  std::deque<DaemonHost> daemons_;
  std::array<Clock::time_point, first_client_host> down_until_{};
  std::array<std::optional<ClientProcess>, client_count + 1> clients_;
  std::array<Exchange*, client_count + 1> under_way_{};
  std::array<int, client_count> callers_{};
};

}  // namespace clf::faults
