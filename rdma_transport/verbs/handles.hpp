// Owners for the objects of libibverbs and librdmacm.
#pragma once

#include <infiniband/verbs.h>
#include <rdma/rdma_cma.h>
#include <unistd.h>

#include <cerrno>
#include <memory>
#include <string_view>

#include "base/error.hpp"

namespace clf {

// A forked child shares its parent's device objects, so it must neither use nor release them.
class Creator {
 public:
  bool is_this_process() const { return process_ == getpid(); }

 private:
  pid_t process_ = getpid();
};

class VerbsRelease {
 public:
  template <typename Object>
  void operator()(Object* object) const {
    if (creator_.is_this_process()) release(object);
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

  Creator creator_;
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

// Registers memory that holds payloads, and returns null with errno set if it cannot. Relaxed
// ordering, which some processors need for full speed, lets RDMA writes reach memory in any order.
// They still arrive before any later completion, and nobody reads a payload sooner.
inline Owned<ibv_mr> register_payload_memory(ibv_pd& domain, void* start, size_t size,
                                             unsigned access) {
  ibv_mr* region = ibv_reg_mr(&domain, start, size, access | IBV_ACCESS_RELAXED_ORDERING);
  // A driver should ignore the flag if it lacks it, but may refuse it.
  if (region == nullptr && (errno == EINVAL || errno == EOPNOTSUPP))
    region = ibv_reg_mr(&domain, start, size, access);
  return Owned<ibv_mr>(region);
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
