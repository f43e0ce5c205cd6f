#include "tests/faults/mpi/trial.hpp"

#include <fmt/core.h>

#include "storage_service/client/client.hpp"

namespace clf::faults::mpi {

using namespace std::chrono_literals;

Trial::Trial(Testbed& testbed, const Setup& setup, int ranks, uint64_t seed)
    : testbed_(testbed),
      setup_(setup),
      random_(random_from(seed)),
      checker_(setup),
      workload_(setup, ranks, checker_, random_.bits()),
      job_(testbed, setup, ranks) {
  testbed.log().note(fmt::format("{} ranks, reconnect {}", ranks, setup.reconnect.value_or(-1)));
}

// Makes and checks the step's calls. Returns whether all have succeeded.
bool Trial::make(Step step) {
  for (Exchange& each : step) each.call.number = ++calls_;
  job_.make(step);
  // A trap may have sprung since the last look.
  testbed_.injector().act();
  checker_.step(step, testbed_.injector().damage());
  const bool bad = std::ranges::any_of(step, [](auto& each) { return each.call.must_fail; });
  const bool ok = std::ranges::all_of(step, [](auto& each) { return each.result.ok(); });
  const Call& call =
      std::ranges::max_element(step, {}, [](auto& each) { return each.call.verb; })->call;
  const char* outcome = ok ? "succeeded" : bad ? "failed by a bad call" : "failed by a fault";
  testbed_.log().count(fmt::format("{}: {}", outcome, name_of(call)));
  testbed_.log().count(fmt::format("all that {}", outcome));
  return ok;
}

// Also waits until every daemon has joined the manager again, since calls may not wait for that.
void Trial::recover() {
  testbed_.recover();
  if (!testbed_.injector().damage().daemon_killed) return;
  const auto all_have_joined = [&] {
    return std::ranges::none_of(Client(testbed_.site().config_path()).members(),
                                [](const ServerAddress& each) { return each.address.empty(); });
  };
  testbed_.await("the daemons' return", all_have_joined, 10ms);
}

// Even with no fault left a call may fail, while a server still has a truncation to finish.
void Trial::retry_until_success(const Step& step) {
  for (const auto deadline = Clock::now() + hang_after; !make(step) && !checker_.must_reopen();
       testbed_.site().poll(20ms)) {
    if (Clock::now() > deadline)
      throw Violation("the service has not recovered for " + name_of(step[0].call));
  }
}

// Learns what the calls that failed have done to the size and the shared pointer.
void Trial::resolve_doubts() {
  do {
    retry_until_success(workload_.on_all_ranks({.verb = Verb::get_position_shared}));
    retry_until_success(workload_.on_all_ranks({.verb = Verb::get_size}));
    if (checker_.must_reopen()) return;
  } while (checker_.is_in_doubt());
  const Contents& contents = checker_.contents();
  if (contents.ends_within_cell())
    retry_until_success(
        workload_.on_all_ranks({.verb = Verb::set_size, .value = contents.most_size()}));
  Damage& damage = testbed_.injector().damage();
  damage.daemon_killed = damage.disk_error = false;
}

// A fault may keep a failed open from removing the file that it has made.
void Trial::check_no_file_is_left(const Call& open) {
  if (checker_.files().contains(open.file) ||
      checker_.faults_excuse(open, testbed_.injector().damage()))
    return;
  Call again = workload_.plain_open(open.file);
  again.must_fail = true;
  make(workload_.on_all_ranks(again));
}

// Rank 0 reads the whole file, through a new handle with the default view.
void Trial::audit(int file) {
  recover();
  retry_until_success(workload_.on_all_ranks(workload_.plain_open(file)));
  resolve_doubts();
  Step read = workload_.on_all_ranks({});
  read[0].call = {.verb = Verb::read, .count = max_file_cells};
  retry_until_success(read);
  make(workload_.on_all_ranks({.verb = Verb::close}));
  testbed_.log().count("audits");
}

void Trial::close_and_audit() {
  const int file = checker_.handle()->file;
  make(workload_.on_all_ranks({.verb = Verb::close}));
  audit(file);
}

// The calls that resolve doubts also send what is held back, so they do not follow every failure.
void Trial::carry_on_after(const Call& failed) {
  recover();
  if (!checker_.handle()) return check_no_file_is_left(failed);
  if (checker_.is_in_doubt() || random_.percent(50)) resolve_doubts();
  if (!checker_.must_reopen()) return;
  testbed_.log().count("files to open again after a failed set_view");
  close_and_audit();
}

void Trial::play(int steps) {
  constexpr int steps_of_a_fault = 3;
  for (int fault_steps_left = 0; steps > 0; --steps) {
    const Step step = workload_.next_step();
    if (fault_steps_left == 0 && random_.percent(30)) {
      testbed_.injector().add(choose_fault_for_a_call(setup_, random_));
      fault_steps_left = steps_of_a_fault;
    }
    if (step[0].call.verb == Verb::close) {
      close_and_audit();
      fault_steps_left = 0;
    } else if (!make(step)) {
      carry_on_after(step[0].call);
      fault_steps_left = 0;
    } else if (fault_steps_left > 0) {
      if (--fault_steps_left == 0) recover();
    }
  }
  if (checker_.handle()) close_and_audit();
  job_.finish();
}

}  // namespace clf::faults::mpi
