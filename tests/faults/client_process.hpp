// A process with one clf::Client, which makes the calls that it is sent.
#pragma once

#include <optional>
#include <string>

#include "tests/faults/call.hpp"
#include "tests/faults/child.hpp"

namespace clf::faults {

class ClientProcess {
 public:
  ClientProcess(const Network& network, int host, const std::string& config_path,
                const Setup& setup);

  const Child& process() const { return *child_; }
  // Readable when there is a result.
  int descriptor() const { return socket_.get(); }
  void send(const Call& call) const;
  // Never waits. Throws Violation if the process has died.
  std::optional<Result> receive() const;

 private:
  Descriptor socket_;
  std::optional<Child> child_;
};

}  // namespace clf::faults
