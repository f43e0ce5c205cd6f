// Owners for the objects of libibverbs and librdmacm.
#pragma once

#include <infiniband/verbs.h>
#include <rdma/rdma_cma.h>

#include <cerrno>
#include <memory>
#include <string_view>

#include "falls_core/error.hpp"

namespace clf {

struct VerbsRelease {
  void operator()(ibv_device** list) const { ibv_free_device_list(list); }
  void operator()(ibv_context* context) const { ibv_close_device(context); }
  void operator()(ibv_pd* domain) const { ibv_dealloc_pd(domain); }
  void operator()(ibv_mr* region) const { ibv_dereg_mr(region); }
  void operator()(ibv_comp_channel* channel) const { ibv_destroy_comp_channel(channel); }
  void operator()(ibv_cq* queue) const { ibv_destroy_cq(queue); }
  void operator()(rdma_event_channel* channel) const { rdma_destroy_event_channel(channel); }
  void operator()(rdma_cm_event* event) const { rdma_ack_cm_event(event); }
  void operator()(rdma_cm_id* id) const {
    if (id->qp != nullptr) rdma_destroy_qp(id);
    rdma_destroy_id(id);
  }
};

template <typename Object>
using Owned = std::unique_ptr<Object, VerbsRelease>;

// Takes the result of a call that returns null and sets errno when it fails.
template <typename Object>
Owned<Object> own(Object* object, std::string_view action) {
  if (object == nullptr) throw system_error(action, errno);
  return Owned<Object>(object);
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
