add_library(clf_transport STATIC
  backend.cpp
  channel.cpp
  fallback.cpp
  handshake.cpp
  io_vector.cpp
  key.cpp
  listener.cpp
  negotiation.cpp
  payload_pool.cpp
  process.cpp
  rdma_devices.cpp
  registered_memory.cpp
  socket.cpp
  staged_channel.cpp
  staging_loan.cpp
  stream.cpp
  tcp/backend.cpp
  ucx/backend.cpp
  ucx/segments.cpp
  ucx/shared_memory.cpp
  verbs/page_groups.cpp
  verbs/unmap_watch.cpp)
target_link_libraries(clf_transport PUBLIC clf_falls PRIVATE PkgConfig::sodium ${CMAKE_DL_LIBS})

# The RDMA libraries and UCX are loaded at run time; rdma_libraries.hpp and ucx/library.hpp say why.
set(part "The transport verbs")
if(verbs_FOUND)
  target_sources(clf_transport PRIVATE
    rdma_libraries.cpp
    rdma_probe.cpp
    verbs/access_pins.cpp
    verbs/calibration.cpp
    verbs/client_end.cpp
    verbs/connection_manager.cpp
    verbs/connection_params.cpp
    verbs/costs.cpp
    verbs/daemon_end.cpp
    verbs/device.cpp
    verbs/frame_queue.cpp
    verbs/pin_cache.cpp
    verbs/pinned_buffer.cpp
    verbs/queue_pair.cpp
    verbs/rdma_initiator.cpp
    verbs/region_set.cpp
    verbs/work_list.cpp)
  target_include_directories(clf_transport SYSTEM PRIVATE ${verbs_INCLUDE_DIRS})
  clf_include_part(${part})
else()
  target_sources(clf_transport PRIVATE without_verbs.cpp)
  clf_leave_out(${part} "pkg-config finds no libibverbs and librdmacm of rdma-core 35 or later")
endif()

set(part "The transport ucx with ucx_path = rc")
if(verbs_FOUND AND ucx_FOUND)
  target_sources(clf_transport PRIVATE ucx/endpoint.cpp ucx/fabric.cpp ucx/library.cpp)
  target_include_directories(clf_transport SYSTEM PRIVATE ${ucx_INCLUDE_DIRS})
  clf_include_part(${part})
else()
  target_sources(clf_transport PRIVATE ucx/without_fabric.cpp)
  clf_leave_out(${part} "it needs what verbs needs, and a ucx that pkg-config finds")
endif()
