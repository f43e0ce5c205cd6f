#include "rdma_transport/verbs/device.hpp"

#include <map>
#include <span>
#include <tuple>

#include "rdma_transport/process.hpp"

namespace clf {
namespace {

struct OpenDevices {
  Mutex mutex;
  std::map<std::pair<std::string, int>, std::unique_ptr<Device>> by_port GUARDED_BY(mutex);
  // Listing the ports takes milliseconds, so each choice is made once.
  std::map<std::tuple<std::string, int, std::string>, Device*> by_choice GUARDED_BY(mutex);
};

// Not the context of librdmacm, which a forked child would share with its parent.
Owned<ibv_context> open_context(const std::string& name) {
  int count = 0;
  const auto devices = own(ibv_get_device_list(&count), "cannot list the RDMA devices");
  for (ibv_device* device : std::span(devices.get(), count)) {
    if (device->name == name) return own(ibv_open_device(device), "cannot open the RDMA device");
  }
  throw Error(Code::unsupported, "the RDMA device " + name + " has gone");
}

}  // namespace

Device& Device::open(const TransportSettings& settings, const std::string& own_host) {
  auto& devices = process_state<OpenDevices>();
  const MutexLock lock(devices.mutex);
  Device*& chosen = devices.by_choice[{settings.rdma_device, settings.rdma_port, own_host}];
  if (chosen != nullptr) return *chosen;
  const RdmaPort port = choose_rdma_port(rdma_ports(), settings, own_host);
  raise_soft_limit(RLIMIT_MEMLOCK);
  auto& device = devices.by_port[{port.device, port.number}];
  if (!device) device.reset(new Device(port));
  chosen = device.get();
  return *device;
}

Device::Device(RdmaPort port)
    : port_(std::move(port)),
      context_(open_context(port_.device)),
      client_domain_(make_domain()),
      pin_cache_(*client_domain_) {}

Owned<ibv_pd> Device::make_domain() const {
  return own(ibv_alloc_pd(context_.get()), "cannot create a protection domain");
}

RdmaCosts Device::costs(const std::function<RdmaCosts()>& measure) {
  const MutexLock lock(costs_mutex_);
  if (!costs_) costs_ = measure();
  return *costs_;
}

}  // namespace clf
