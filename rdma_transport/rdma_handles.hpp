// Owners for the objects of libibverbs and librdmacm, for rdma_devices and the verbs back end.
#pragma once

#include <infiniband/verbs.h>
#include <rdma/rdma_cma.h>

#include <cerrno>
#include <memory>
#include <string_view>

#include "base/error.hpp"
#include "rdma_transport/process.hpp"

namespace clf {

class VerbsRelease {
 public:
  template <typename Object>
  void operator()(Object* object) const {
    if (owner_.is_this_process()) release(object);
  }

 private:
  static void release(ibv_device** list) { ibv_free_device_list(list); }
  static void release(ibv_context* context) { ibv_close_device(context); }
  static void release(ibv_pd* domain) { ibv_dealloc_pd(domain); }
  static void release(ibv_mr* region) { ibv_dereg_mr(region); }
  static void release(ibv_comp_channel* channel) { ibv_destroy_comp_channel(channel); }
  static void release(ibv_cq* queue) { ibv_destroy_cq(queue); }
  static void release(ibv_qp* pair) { ibv_destroy_qp(pair); }
  static void release(rdma_event_channel* channel) { rdma_destroy_event_channel(channel); }
  static void release(rdma_cm_event* event) { rdma_ack_cm_event(event); }
  static void release(rdma_cm_id* id) { rdma_destroy_id(id); }

  OwnerProcess owner_;
};

template <typename Object>
using Owned = std::unique_ptr<Object, VerbsRelease>;

// Takes the result of a call that returns null and sets errno when it fails.
template <typename Object>
Owned<Object> own(Object* object, std::string_view action) {
  if (object == nullptr) throw system_error(action, errno);
  return Owned<Object>(object);
}

// For the calls that return 0, or else either an errno value or -1 with errno set.
inline void check_verbs(int result, std::string_view action) {
  if (result != 0) throw system_error(action, result > 0 ? result : errno);
}

inline Owned<rdma_event_channel> make_event_channel() {
  return own(rdma_create_event_channel(), "cannot open the RDMA connection manager");
}

inline Owned<rdma_cm_id> make_id(rdma_event_channel& events) {
  rdma_cm_id* id = nullptr;
  rdma_create_id(&events, &id, nullptr, RDMA_PS_TCP);
  return own(id, "cannot create an RDMA endpoint");
}

}  // namespace clf
