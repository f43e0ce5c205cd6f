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
  socket.cpp
  staging_budget.cpp
  stream.cpp
  tcp_backend.cpp)
target_link_libraries(clf_transport PUBLIC clf_falls PRIVATE PkgConfig::sodium)
