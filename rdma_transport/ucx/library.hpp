// UCX, loaded when a connection over rc first needs it.
//
// Merely loading UCX takes over SIGHUP and the fault signals, and patches the C library's memory
// calls, which displaces the hooks that libfabric's registration cache relies on. Linking it would
// do that to every program that uses clf; loading it here avoids both. Where MPI has loaded it
// already, we share that copy and leave it as it is.
#pragma once

#include <ucs/debug/log_def.h>
#include <uct/api/uct.h>

#include <array>
#include <string>
#include <string_view>

#include "base/bytes.hpp"
#include "base/error.hpp"

namespace clf {

struct UcxLibrary {
  decltype(&ucs_status_string) status_string;
  decltype(&ucs_log_push_handler) log_push_handler;
  decltype(&uct_query_components) query_components;
  decltype(&uct_release_component_list) release_component_list;
  decltype(&uct_component_query) component_query;
  decltype(&uct_md_config_read) md_config_read;
  decltype(&uct_config_modify) config_modify;
  decltype(&uct_config_release) config_release;
  decltype(&uct_md_open) md_open;
  decltype(&uct_md_query) md_query;
  decltype(&uct_md_mkey_pack) md_mkey_pack;
  decltype(&uct_rkey_unpack) rkey_unpack;
  decltype(&uct_rkey_release) rkey_release;
  decltype(&ucs_async_context_create) async_context_create;
  decltype(&ucs_async_context_destroy) async_context_destroy;
  decltype(&uct_md_close) md_close;
  decltype(&uct_md_mem_reg) md_mem_reg;
  decltype(&uct_md_mem_dereg) md_mem_dereg;
  decltype(&uct_md_iface_config_read) md_iface_config_read;
  decltype(&uct_worker_create) worker_create;
  decltype(&uct_worker_destroy) worker_destroy;
  decltype(&uct_iface_open) iface_open;
  decltype(&uct_iface_close) iface_close;
  decltype(&uct_iface_query) iface_query;
  decltype(&uct_iface_get_device_address) iface_get_device_address;
  decltype(&uct_iface_is_reachable) iface_is_reachable;
  decltype(&uct_iface_event_fd_get) iface_event_fd_get;
  decltype(&uct_iface_event_arm) iface_event_arm;
  decltype(&uct_ep_create) ep_create;
  decltype(&uct_ep_destroy) ep_destroy;
  decltype(&uct_ep_get_address) ep_get_address;
  decltype(&uct_ep_connect_to_ep) ep_connect_to_ep;

  // Throws "action: UCX's text" unless the status is UCS_OK. See UcxComplaints.
  void check(ucs_status_t status, std::string_view action, Code code = Code::unsupported) const;
  uct_component_h component(std::string_view name) const;
};

// Throws Code::unsupported if UCX is not installed. It stays loaded until the process ends.
const UcxLibrary& ucx();

// Whether the kernel gives a child its own copy of pinned pages, as it does from Linux 5.12.
bool fork_is_safe_for_rdma();

// UCX prints its errors on the standard output, where they would mix with a program's results.
// While one of these lives, those of this thread are kept instead, for the next failed check().
class UcxComplaints {
 public:
  UcxComplaints();
  UcxComplaints(const UcxComplaints&) = delete;
  UcxComplaints& operator=(const UcxComplaints&) = delete;
  ~UcxComplaints();

 private:
  std::string first_;
  std::string* outer_;
};

// For a query to fill. The library may be newer than its headers, and have added fields at the end.
template <typename Attributes>
struct UcxAttributes {
  Attributes known;
  std::array<std::byte, 256> room_for_more;
};

// A key or an address from another process. UCX takes no length with one, so one that is cut short
// is padded, lest UCX read beyond it.
class UcxBlob {
 public:
  explicit UcxBlob(ByteSpan bytes);

  template <typename Type>
  const Type* as() const {
    return reinterpret_cast<const Type*>(padded_.data());
  }

 private:
  std::array<std::byte, 256> padded_{};
};

// The key to another process's memory, ready for use.
class UcxRemoteKey {
 public:
  UcxRemoteKey(uct_component_h component, ByteSpan packed);
  UcxRemoteKey(const UcxRemoteKey&) = delete;
  UcxRemoteKey& operator=(const UcxRemoteKey&) = delete;
  ~UcxRemoteKey() { ucx_.rkey_release(component_, &bundle_); }

  uct_rkey_t get() const { return bundle_.rkey; }

 private:
  const UcxLibrary& ucx_ = ucx();
  uct_component_h component_;
  uct_rkey_bundle_t bundle_{};
};

}  // namespace clf
