// A host with one real clfd, whose disk is under the shim.
#pragma once

#include <memory>
#include <optional>
#include <string>

#include "tests/faults/child.hpp"
#include "tests/faults/disk_image.hpp"

namespace clf::faults {

class DaemonHost {
 public:
  // `bell` is rung when a trap springs.
  DaemonHost(const Network& network, int host, std::string data, std::string role, int index,
             int bell);

  const std::string& role() const { return role_; }
  std::string name() const { return role_ + "-" + std::to_string(index_); }
  std::string log_path() const { return data_ + "/" + name() + ".log"; }
  Control& control() const { return *control_; }

  bool running() const { return child_.has_value(); }
  bool serving() const { return running() && !ready_; }
  // Whether none of its threads has anything to do.
  bool idle() const;

  void start();
  // While it starts: readable when poll() has news. Otherwise -1.
  int descriptor() const { return ready_.get(); }
  // Its address, when it has just begun to serve. Throws Violation if it has crashed.
  std::optional<std::string> poll();

  void kill();
  void stop();
  void resume() const;
  // As DiskImage::cut_power.
  int cut_power(int percent_kept, Dice& dice);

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
  int bell_;
  Descriptor shared_;
  std::unique_ptr<Control, Unmap> control_;
  Descriptor journal_;
  DiskImage image_;
  Descriptor ready_;
  std::optional<Child> child_;
};

}  // namespace clf::faults
