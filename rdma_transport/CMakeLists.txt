add_library(clf_transport STATIC
  backend.cpp
  channel.cpp
  handshake.cpp
  key.cpp
  listener.cpp
  negotiation.cpp
  outbox.cpp
  peer.cpp
  pieces.cpp
  rdma_devices.cpp
  registered_memory.cpp
  socket.cpp
  staging_budget.cpp
  stream.cpp
  tcp_backend.cpp
  ucx_backend.cpp
  ucx_endpoint.cpp
  ucx_fabric.cpp
  ucx_library.cpp)
target_link_libraries(clf_transport PUBLIC clf_falls PRIVATE PkgConfig::sodium PkgConfig::verbs ${CMAKE_DL_LIBS})
# UCX is loaded at run time; ucx_library.hpp says why.
target_include_directories(clf_transport SYSTEM PRIVATE ${ucx_INCLUDE_DIRS})
