#include "tests/faults/daemon_host.hpp"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/mman.h>

#include <filesystem>
#include <fstream>

#include "tests/faults/call.hpp"
#include "tests/harness/scratch.hpp"

namespace clf::faults {
namespace {

constexpr int ready_descriptor = 203;

}  // namespace

void DaemonHost::Unmap::operator()(Control* control) const {
  ::munmap(control, sizeof(Control));
}

DaemonHost::DaemonHost(const Network& network, int host, std::string data, std::string role,
                       int index, int trap_event)
    : network_(network),
      host_(host),
      data_(std::move(data)),
      role_(std::move(role)),
      index_(index),
      trap_event_(trap_event),
      shared_(::memfd_create("control", MFD_CLOEXEC)),
      journal_(::memfd_create("journal", MFD_CLOEXEC)),
      image_(data_ + "/" + (role_ == "metadata" ? role_ : name())) {
  checked(::ftruncate(shared_.get(), sizeof(Control)), "make shared memory");
  checked(::fcntl(journal_.get(), F_SETFL, O_APPEND), "make a journal");
  control_.reset(new (::mmap(nullptr, sizeof(Control), PROT_READ | PROT_WRITE, MAP_SHARED,
                             shared_.get(), 0)) Control);
}

void DaemonHost::execute(int ready) const {
  network_.enter(host_);
  ::dup2(shared_.get(), control_descriptor);
  ::dup2(journal_.get(), journal_descriptor);
  ::dup2(trap_event_, trap_event_descriptor);
  ::dup2(ready, ready_descriptor);
  ::dup2(::open(log_path().c_str(), O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0600),
         STDERR_FILENO);
  ::setenv("LD_PRELOAD", harness::built("tests/lib/libfault_shim.so").c_str(), 1);
  ::setenv(data_variable, data_.c_str(), 1);
  // Under the address sanitizer, which otherwise wants to be the first library.
  ::setenv("ASAN_OPTIONS", "verify_asan_link_order=0", 1);
  const std::string program = harness::built("bin/clfd");
  checked(
      ::execl(program.c_str(), "clfd", "--data", data_.c_str(), "--role", role_.c_str(), "--index",
              std::to_string(index_).c_str(), "--listen", Network::address_of(host_).c_str(),
              "--ready-fd", std::to_string(ready_descriptor).c_str(), nullptr),
      "run clfd");
}

void DaemonHost::start() {
  std::array<int, 2> ends{};
  checked(::pipe2(ends.data(), O_CLOEXEC | O_NONBLOCK), "make a pipe");
  ready_ = Descriptor(ends[0]);
  const Descriptor far_end(ends[1]);
  child_.emplace([&] { execute(far_end.get()); });
}

std::optional<std::string> DaemonHost::poll() {
  if (serving() && child_->ended())
    throw Violation(
        fmt::format("{} has crashed, with signal or status {}", name(), child_->cause_of_end()));
  std::array<char, 4096> line{};
  if (!ready_ || ::read(ready_.get(), line.data(), line.size() - 1) < 0) return std::nullopt;
  ready_ = {};
  const std::string report = line.data();
  if (report.starts_with("ok ")) return report.substr(3, report.find('\n') - 3);
  if (report.empty()) throw Violation(name() + " has crashed while it started");
  kill();
  return std::nullopt;
}

bool DaemonHost::idle() const {
  for (const auto& task :
       std::filesystem::directory_iterator(fmt::format("/proc/{}/task", child_->pid()))) {
    std::string line;
    std::getline(std::ifstream(task.path() / "stat"), line);
    if (line.find(") S ") == std::string::npos) return false;
  }
  return true;
}

void DaemonHost::freeze() const {
  control_->frozen = true;
  while (control_->recording && !child_->ended()) ::usleep(100);
}

void DaemonHost::kill() {
  if (!running()) return;
  freeze();
  child_.reset();
  ready_ = {};
  control_->frozen = control_->recording = false;
}

void DaemonHost::shut_down() {
  child_->signal(SIGTERM);
  if (child_->cause_of_end() != 0) throw Violation(name() + " has failed to stop");
  kill();
}

void DaemonHost::stop() {
  if (!running()) return;
  freeze();
  child_->stop();
  // A thread may have been stopped on its way to finding the daemon frozen.
  control_->recording = false;
}

void DaemonHost::resume() const {
  if (!running() || !control_->frozen) return;
  control_->frozen = false;
  child_->signal(SIGCONT);
}

int DaemonHost::cut_power(int percent_kept, SeededRandom& random) {
  kill();
  ++control_->boot;
  const std::string journal = harness::read_file(fmt::format("/proc/self/fd/{}", journal_.get()));
  checked(::ftruncate(journal_.get(), 0), "empty a journal");
  return image_.cut_power(journal, percent_kept, random);
}

}  // namespace clf::faults
