add_library(clf_config STATIC
  config.cpp
  interface.cpp
  mount_records.cpp
  mount_table.cpp
  name_origins.cpp pending_mark.cpp)
target_link_libraries(clf_config PUBLIC clf_transport clf_falls)
