// Keeps the PendingFilter of an I/O server's host. The servers of one host share it.
#pragma once

#include <boost/core/noncopyable.hpp>
#include <span>
#include <string>

#include "base/descriptor.hpp"
#include "base/mutex.hpp"
#include "base/pending_filter.hpp"

namespace clf {

// Safe for any number of threads. The first call creates the file, or throws.
class HostFilter : boost::noncopyable {
 public:
  explicit HostFilter(const std::string& config_directory)
      : path_(PendingFilter::path_for(config_directory).data()) {}
  // The host's last server removes the file, unless something is pending.
  ~HostFilter();

  void create();
  void add_device(uint64_t device);
  void replace(std::span<const PendingFilter::Bit> bits);
  // For names whose bits are set. False if a process of this host has announced a call on one.
  bool claim(std::span<const PendingFilter::Bit> names);

 private:
  PendingFilter& mapped() REQUIRES(mutex_);

  const std::string path_;
  Mutex mutex_;
  Descriptor file_ GUARDED_BY(mutex_);  // Each server holds a shared lock on it.
  PendingFilter* filter_ GUARDED_BY(mutex_) = nullptr;
  bool knows_devices_ GUARDED_BY(mutex_) = false;
};

}  // namespace clf
