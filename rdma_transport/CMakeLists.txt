add_library(clf_transport STATIC
  backend.cpp
  channel.cpp
  fallback.cpp
  handshake.cpp
  io_vector.cpp
  key.cpp
  listener.cpp
  negotiation.cpp
  payload_checks.cpp
  process.cpp
  rdma_devices.cpp
  socket.cpp
  staging_budget.cpp
  stream.cpp
  tcp/backend.cpp
  ucx/backend.cpp
  ucx/endpoint.cpp
  ucx/fabric.cpp
  ucx/library.cpp
  ucx/shared_memory.cpp
  verbs/access_pins.cpp
  verbs/calibration.cpp
  verbs/client_end.cpp
  verbs/connection_manager.cpp
  verbs/connection_params.cpp
  verbs/costs.cpp
  verbs/daemon_end.cpp
  verbs/device.cpp
  verbs/frame_queue.cpp
  verbs/page_groups.cpp
  verbs/pin_cache.cpp
  verbs/pinned_buffer.cpp
  verbs/queue_pair.cpp
  verbs/rdma_initiator.cpp
  verbs/region_set.cpp
  verbs/unmap_watch.cpp
  verbs/work_list.cpp)
target_link_libraries(clf_transport PUBLIC clf_falls PRIVATE PkgConfig::sodium PkgConfig::verbs ${CMAKE_DL_LIBS})
# UCX is loaded at run time; ucx/library.hpp says why.
target_include_directories(clf_transport SYSTEM PRIVATE ${ucx_INCLUDE_DIRS})
