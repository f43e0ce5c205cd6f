#include "rdma_transport/rdma_libraries.hpp"

#include <dlfcn.h>
#include <fmt/core.h>
#include <infiniband/verbs.h>
#include <rdma/rdma_cma.h>

#include <boost/callable_traits/args.hpp>
#include <boost/callable_traits/return_type.hpp>
#include <boost/preprocessor/repetition/enum.hpp>
#include <boost/preprocessor/repetition/enum_params.hpp>
#include <tuple>

#include "base/error.hpp"

// These macros stand for inline functions, which call the library's functions of the same names.
#undef ibv_query_port
#undef ibv_reg_mr

// Each function with the number of its parameters.
#define CLF_RDMA_FUNCTIONS(each)       \
  each(ibv_ack_cq_events, 2);          \
  each(ibv_alloc_pd, 1);               \
  each(ibv_close_device, 1);           \
  each(ibv_create_comp_channel, 1);    \
  each(ibv_create_cq, 5);              \
  each(ibv_create_qp, 2);              \
  each(ibv_dealloc_pd, 1);             \
  each(ibv_dereg_mr, 1);               \
  each(ibv_destroy_comp_channel, 1);   \
  each(ibv_destroy_cq, 1);             \
  each(ibv_destroy_qp, 1);             \
  each(ibv_free_device_list, 1);       \
  each(ibv_get_cq_event, 3);           \
  each(ibv_get_device_list, 1);        \
  each(ibv_is_fork_initialized, 0);    \
  each(ibv_modify_qp, 3);              \
  each(ibv_open_device, 1);            \
  each(ibv_port_state_str, 1);         \
  each(ibv_query_device, 2);           \
  each(ibv_query_port, 3);             \
  each(ibv_reg_mr, 4);                 \
  each(ibv_reg_mr_iova2, 5);           \
  each(ibv_wc_status_str, 1);          \
  each(rdma_accept, 2);                \
  each(rdma_ack_cm_event, 1);          \
  each(rdma_bind_addr, 2);             \
  each(rdma_connect, 2);               \
  each(rdma_create_event_channel, 0);  \
  each(rdma_create_id, 4);             \
  each(rdma_destroy_event_channel, 1); \
  each(rdma_destroy_id, 1);            \
  each(rdma_establish, 1);             \
  each(rdma_event_str, 1);             \
  each(rdma_get_cm_event, 2);          \
  each(rdma_get_src_port, 1);          \
  each(rdma_init_qp_attr, 3);          \
  each(rdma_listen, 2);                \
  each(rdma_resolve_addr, 4);          \
  each(rdma_resolve_route, 2)

// NOLINTBEGIN(bugprone-macro-parentheses)
#define CLF_POINTER(name, count) \
  decltype(&::name) name = reinterpret_cast<decltype(&::name)>(check_loaded(dlsym(handle, #name)))

#define CLF_PARAMETER(unused, index, name) \
  std::tuple_element_t<index, boost::callable_traits::args_t<decltype(name)>> argument##index

// The definitions are hidden, so the program's own calls do not come here.
#define CLF_FORWARD(name, count)                                              \
  boost::callable_traits::return_type_t<decltype(name)> name(                 \
      BOOST_PP_ENUM(count, CLF_PARAMETER, name)) {                            \
    return clf::rdma_functions().name(BOOST_PP_ENUM_PARAMS(count, argument)); \
  }
// NOLINTEND(bugprone-macro-parentheses)

namespace clf {
namespace {

void* check_loaded(void* result) {
  if (result != nullptr) return result;
  throw Error(Code::unsupported, fmt::format("cannot load the RDMA libraries: {}", dlerror()));
}

struct RdmaFunctions {
  // librdmacm depends on libibverbs, so its handle finds the functions of both.
  void* handle = check_loaded(dlopen("librdmacm.so.1", RTLD_LAZY | RTLD_LOCAL));
  CLF_RDMA_FUNCTIONS(CLF_POINTER);
};

const RdmaFunctions& rdma_functions() {
  static const RdmaFunctions functions;
  return functions;
}

}  // namespace

void load_rdma_libraries() {
  rdma_functions();
}

}  // namespace clf

// NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name)
CLF_RDMA_FUNCTIONS(CLF_FORWARD);
