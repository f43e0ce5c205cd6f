// A host with one real clfd, whose disk calls go through the preloaded shim.
#pragma once

#include <memory>
#include <optional>
#include <string>

#include "tests/faults/child.hpp"
#include "tests/faults/disk_image.hpp"

namespace clf::faults {

class DaemonHost {
 public:
  // `trap_event` is an eventfd that is signalled when a trap springs.
  DaemonHost(const Network& network, int host, std::string data, std::string role, int index,
             int trap_event);

  const std::string& role() const { return role_; }
  std::string name() const { return role_ + "-" + std::to_string(index_); }
  std::string log_path() const { return data_ + "/" + name() + ".log"; }
  Control& control() const { return *control_; }

  bool running() const { return child_.has_value(); }
  bool serving() const { return running() && !ready_; }
  // Whether none of its threads has anything to do.
  bool idle() const;

  void start();
  // While the daemon starts, this becomes readable when poll() has a result. Otherwise it is -1.
  int descriptor() const { return ready_.get(); }
  // Returns the daemon's address once, when it begins to serve. Throws Violation if it has crashed.
  std::optional<std::string> poll();

  void kill();
  // Has it end in good order, as `clf stop` does.
  void shut_down();
  void stop();
  void resume() const;
  // As DiskImage::cut_power.
  int cut_power(int percent_kept, SeededRandom& random);

 private:
  struct Unmap {
    void operator()(Control* control) const;
  };

  void freeze() const;
  void execute(int ready) const;

  const Network& network_;
  int host_;
  std::string data_;
  std::string role_;
  int index_;
  int trap_event_;
  Descriptor shared_;
  std::unique_ptr<Control, Unmap> control_;
  Descriptor journal_;
  DiskImage image_;
  Descriptor ready_;
  std::optional<Child> child_;
};

}  // namespace clf::faults
