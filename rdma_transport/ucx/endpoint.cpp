#include "rdma_transport/ucx/endpoint.hpp"

#include <fmt/core.h>

#include <initializer_list>

#include "base/error.hpp"
#include "rdma_transport/process.hpp"
#include "rdma_transport/rdma_devices.hpp"

namespace clf {
namespace {

constexpr const char* transport_name = "rc_verbs";

// From UCX 1.17 the name of an option starts with the prefix of its table. Before, it must not.
ucs_status_t set_option(void* config, const std::string& prefix, const char* name,
                        const char* value) {
  const ucs_status_t status = ucx().config_modify(config, name, value);
  if (status != UCS_ERR_NO_ELEM) return status;
  return ucx().config_modify(config, (prefix + name).c_str(), value);
}

// What is not set here follows the user's UCX_IB_* and UCX_RC_* variables, which describe the
// fabric: the GID index, the service level, the traffic class.
void set_options(void* config, const std::string& prefix,
                 std::initializer_list<std::pair<const char*, std::string>> options) {
  for (const auto& [name, value] : options) {
    ucx().check(set_option(config, prefix, name, value.c_str()),
                fmt::format("cannot set UCX's option {}", name));
  }
}

// Without a handler that claims the failure of a connection, UCX aborts the process. The failed
// operations report it.
ucs_status_t claim_failure(void* /*argument*/, uct_ep_h /*endpoint*/, ucs_status_t /*status*/) {
  return UCS_OK;
}

}  // namespace

UcxEndpoint::UcxEndpoint(const TransportSettings& settings, std::string_view own_host) {
  const RdmaPort port = choose_rdma_port(rdma_ports(), settings, own_host, NeedsAddress::no);
  raise_soft_limit(RLIMIT_MEMLOCK);
  const UcxLogCapture capture;
  component_ = ucx_.component("ib");
  open_domain(port.device);
  open_interface(fmt::format("{}:{}", port.device, port.number));

  const uct_ep_params_t parameters{.field_mask = UCT_EP_PARAM_FIELD_IFACE, .iface = interface()};
  uct_ep_h endpoint = nullptr;
  ucx_.check(ucx_.ep_create(&parameters, &endpoint), "cannot create a queue pair");
  endpoint_.reset(endpoint);
}

void UcxEndpoint::disconnect() {
  endpoint_.reset();
  interface_.reset();
}

void UcxEndpoint::open_domain(const std::string& device) {
  const std::string action = "UCX cannot open " + device;
  uct_md_config_t* config = nullptr;
  ucx_.check(ucx_.md_config_read(component_, nullptr, nullptr, &config), action);
  const Owner<void> owner(config, ucx_.config_release);
  // Other registration methods hook the C library, or give one key to all the process's memory.
  // From UCX 1.16 they are gone, and the option with them.
  if (const ucs_status_t status = set_option(config, "IB_", "REG_METHODS", "direct");
      status != UCS_ERR_NO_ELEM) {
    ucx_.check(status, "cannot set UCX's option REG_METHODS");
  }
  // With relaxed ordering, a write could still be on its way to memory when the message that
  // announces it has come by the socket.
  set_options(config, "IB_",
              {{"ASYNC_EVENTS", "n"}, {"PCI_RELAXED_ORDERING", "off"}, {"MLX5_DEVX", "n"}});
  // UCX's ibv_fork_init() would hide from children all that is registered later, with verbs too.
  if (fork_is_safe_for_rdma()) set_options(config, "IB_", {{"FORK_INIT", "n"}});
  uct_md_h domain = nullptr;
  ucx_.check(ucx_.md_open(component_, device.c_str(), config, &domain), action);
  domain_.reset(domain);
}

void UcxEndpoint::open_interface(const std::string& port) {
  const std::string action = "UCX cannot use rc on " + port;
  ucs_async_context_t* async = nullptr;
  ucx_.check(ucx_.async_context_create(UCS_ASYNC_MODE_POLL, &async), action);
  async_.reset(async);
  uct_worker_h worker = nullptr;
  ucx_.check(ucx_.worker_create(async, UCS_THREAD_MODE_SERIALIZED, &worker), action);
  worker_.reset(worker);

  uct_iface_config_t* config = nullptr;
  ucx_.check(ucx_.md_iface_config_read(domain_.get(), transport_name, nullptr, nullptr, &config),
             action);
  const Owner<void> owner(config, ucx_.config_release);
  // The defaults suit one interface for all peers, and would pin megabytes for each of ours.
  const std::string length = std::to_string(2 * queue_length);
  set_options(config, "RC_VERBS_",
              {{"RC_TX_QUEUE_LEN", length},
               {"RC_TX_CQ_LEN", std::to_string(4 * queue_length)},
               {"RC_TX_BUFS_GROW", length},
               {"RC_RX_QUEUE_LEN", length},
               {"TX_MAX_WR", length},
               {"RC_TX_INLINE_RESP", "0"},
               {"RC_TX_NUM_GET_BYTES", "inf"},
               {"RC_MAX_GET_ZCOPY", "auto"},
               {"RC_FC_ENABLE", "n"}});
  // Soft-RoCE takes the default, 7, to mean for ever.
  set_options(config, "RC_VERBS_", {{"RC_RETRY_COUNT", "6"}});

  uct_iface_params_t parameters{};
  parameters.field_mask = UCT_IFACE_PARAM_FIELD_OPEN_MODE | UCT_IFACE_PARAM_FIELD_DEVICE |
                          UCT_IFACE_PARAM_FIELD_ERR_HANDLER;
  parameters.open_mode = UCT_IFACE_OPEN_MODE_DEVICE;
  parameters.mode.device = {transport_name, port.c_str()};
  parameters.err_handler = claim_failure;
  uct_iface_h opened = nullptr;
  ucx_.check(ucx_.iface_open(domain_.get(), worker, &parameters, config, &opened), action);
  interface_.reset(opened);
  ucx_.check(ucx_.iface_query(opened, &limits_.known), action);
}

std::unique_ptr<UcxEndpoint::Region> UcxEndpoint::make_region(size_t size) const {
  // After a fork, older kernels would leave the device with the child's copy of a page.
  AnonymousPages pages(size, MADV_DONTFORK, "cannot allocate memory for RDMA");
  const UcxLogCapture capture;
  uct_mem_h registration = nullptr;
  if (ucx_.md_mem_reg(domain_.get(), pages.bytes().data(), size, UCT_MD_MEM_ACCESS_RMA,
                      &registration) != UCS_OK) {
    return nullptr;
  }
  return std::make_unique<Region>(*this, std::move(pages), registration);
}

UcxEndpoint::Region::~Region() {
  ucx().md_mem_dereg(endpoint_.domain_.get(), registration_);
}

Bytes UcxEndpoint::Region::key() const {
  const std::string_view action = "cannot describe registered memory";
  uct_md_h domain = endpoint_.domain_.get();
  UcxAttributes<uct_md_attr_t> attributes{};
  ucx().check(ucx().md_query(domain, &attributes.known), action);
  Bytes key(attributes.known.rkey_packed_size);
  ucx().check(ucx().md_mkey_pack(domain, registration_, key.data()), action);
  return key;
}

Bytes UcxEndpoint::device_address() const {
  Bytes address(limits().device_addr_len);
  ucx_.check(ucx_.iface_get_device_address(interface(),
                                           reinterpret_cast<uct_device_addr_t*>(address.data())),
             "cannot get the port's address");
  return address;
}

Bytes UcxEndpoint::address() const {
  Bytes queue_pair(limits().ep_addr_len);
  ucx_.check(ucx_.ep_get_address(handle(), reinterpret_cast<uct_ep_addr_t*>(queue_pair.data())),
             "cannot get the queue pair's address");
  ByteWriter writer;
  writer.put_bytes(device_address());
  writer.put_bytes(queue_pair);
  return writer.take();
}

void UcxEndpoint::connect(ByteSpan address) {
  ByteReader reader(address);
  const ByteSpan device = reader.get_bytes();
  const UcxBlob queue_pair(reader.get_bytes());
  reader.expect_end();

  // The first byte says which fields follow, and UCX aborts on some values of fields that no port's
  // address has. Ports of one fabric agree in it.
  const Bytes own = device_address();
  const UcxBlob port(device);
  const UcxLogCapture capture;
  if (device.size() != own.size() || device.front() != own.front() ||
      ucx_.iface_is_reachable(interface(), port.as<uct_device_addr_t>(), nullptr) == 0) {
    throw Error(Code::unsupported,
                "the two RDMA ports are not on one fabric; see rdma_device and rdma_port");
  }
  ucx_.check(
      ucx_.ep_connect_to_ep(handle(), port.as<uct_device_addr_t>(), queue_pair.as<uct_ep_addr_t>()),
      "cannot connect the queue pairs");
}

}  // namespace clf
