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
#include <boost/core/noncopyable.hpp>
#include <string>
#include <string_view>

#include "base/bytes.hpp"
#include "base/error.hpp"
#include "base/task.hpp"

namespace clf {

// Throws Code::unsupported if the library lacks the symbol.
void* find_ucx_symbol(void* handle, const char* name);

// Declares the field `name`, which points to UCX's function of that name with the prefix.
// NOLINTBEGIN(bugprone-macro-parentheses)
#define CLF_UCX_FUNCTION(prefix, name) \
  decltype(&prefix##name) name =       \
      reinterpret_cast<decltype(&prefix##name)>(find_ucx_symbol(handle, #prefix #name))
// NOLINTEND(bugprone-macro-parentheses)

struct UcxLibrary {
  void* handle;  // From dlopen().
  CLF_UCX_FUNCTION(ucs_, status_string);
  CLF_UCX_FUNCTION(ucs_, log_push_handler);
  CLF_UCX_FUNCTION(uct_, query_components);
  CLF_UCX_FUNCTION(uct_, release_component_list);
  CLF_UCX_FUNCTION(uct_, component_query);
  CLF_UCX_FUNCTION(uct_, md_config_read);
  CLF_UCX_FUNCTION(uct_, config_modify);
  CLF_UCX_FUNCTION(uct_, config_release);
  CLF_UCX_FUNCTION(uct_, md_open);
  CLF_UCX_FUNCTION(uct_, md_query);
  CLF_UCX_FUNCTION(uct_, md_mkey_pack);
  CLF_UCX_FUNCTION(uct_, rkey_unpack);
  CLF_UCX_FUNCTION(uct_, rkey_release);
  CLF_UCX_FUNCTION(ucs_, async_context_create);
  CLF_UCX_FUNCTION(ucs_, async_context_destroy);
  CLF_UCX_FUNCTION(uct_, md_close);
  CLF_UCX_FUNCTION(uct_, md_mem_reg);
  CLF_UCX_FUNCTION(uct_, md_mem_dereg);
  CLF_UCX_FUNCTION(uct_, md_iface_config_read);
  CLF_UCX_FUNCTION(uct_, worker_create);
  CLF_UCX_FUNCTION(uct_, worker_destroy);
  CLF_UCX_FUNCTION(uct_, iface_open);
  CLF_UCX_FUNCTION(uct_, iface_close);
  CLF_UCX_FUNCTION(uct_, iface_query);
  CLF_UCX_FUNCTION(uct_, iface_get_device_address);
  CLF_UCX_FUNCTION(uct_, iface_is_reachable);
  CLF_UCX_FUNCTION(uct_, iface_event_fd_get);
  CLF_UCX_FUNCTION(uct_, iface_event_arm);
  CLF_UCX_FUNCTION(uct_, ep_create);
  CLF_UCX_FUNCTION(uct_, ep_destroy);
  CLF_UCX_FUNCTION(uct_, ep_get_address);
  CLF_UCX_FUNCTION(uct_, ep_connect_to_ep);

  // Throws "action: UCX's text" unless the status is UCS_OK. See UcxLogCapture.
  void check(ucs_status_t status, std::string_view action, Code code = Code::unsupported) const;
  uct_component_h component(std::string_view name) const;
};

// Loads UCX at the first call. Throws Code::unsupported if it is not installed. It stays loaded
// until the process ends.
const UcxLibrary& ucx();

// Whether the kernel gives a child its own copy of pinned pages, as it does from Linux 5.12.
bool fork_is_safe_for_rdma();

// UCX prints its errors on the standard output, where they would mix with a program's results.
// While one of these lives, those of this thread are kept instead, for the next failed check().
class UcxLogCapture : boost::noncopyable {
 public:
  UcxLogCapture();
  ~UcxLogCapture();

 private:
  Task::Scope stays_in_this_thread_{nullptr};
  std::string first_;
  std::string* outer_;
};

// The result of a query, with padding: the library may be newer than its headers, and have added
// fields at the end.
template <typename Attributes>
struct UcxAttributes {
  Attributes known;
  std::array<std::byte, 256> room_for_more;
};

// A key or an address from another process. UCX takes no length with one, so it is padded to keep
// UCX from reading beyond one that is too short.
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
class UcxRemoteKey : boost::noncopyable {
 public:
  UcxRemoteKey(uct_component_h component, ByteSpan packed);
  ~UcxRemoteKey() { ucx_.rkey_release(component_, &bundle_); }

  uct_rkey_t get() const { return bundle_.rkey; }

 private:
  const UcxLibrary& ucx_ = ucx();
  uct_component_h component_;
  uct_rkey_bundle_t bundle_{};
};

}  // namespace clf
