add_library(clf_transport STATIC
  backend.cpp
  channel.cpp
  fallback.cpp
  handshake.cpp
  key.cpp
  listener.cpp
  negotiation.cpp
  outbox.cpp
  payload_checks.cpp
  pieces.cpp
  process.cpp
  rdma_devices.cpp
  registered_memory.cpp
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
  verbs/costs.cpp
  verbs/daemon_end.cpp
  verbs/device.cpp
  verbs/frame_queue.cpp
  verbs/mover.cpp
  verbs/offer.cpp
  verbs/page_groups.cpp
  verbs/pin_cache.cpp
  verbs/pinned_buffer.cpp
  verbs/queue_pair.cpp
  verbs/region_set.cpp
  verbs/rendezvous.cpp
  verbs/unmap_watch.cpp
  verbs/work_list.cpp)
target_link_libraries(clf_transport PUBLIC clf_falls PRIVATE PkgConfig::sodium PkgConfig::verbs ${CMAKE_DL_LIBS})
# UCX is loaded at run time; ucx/library.hpp says why.
target_include_directories(clf_transport SYSTEM PRIVATE ${ucx_INCLUDE_DIRS})
