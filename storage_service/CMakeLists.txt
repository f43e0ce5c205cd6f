add_subdirectory(config)

add_library(clf_client STATIC
  protocol/messages.cpp
  protocol/projection.cpp
  layout/partition.cpp
  layout/syntax.cpp
  client/check.cpp
  client/chunker.cpp
  client/client.cpp
  client/data_copy.cpp
  client/file.cpp
  client/file_servers.cpp
  client/global_cache.cpp
  client/held_files.cpp
  client/intervals.cpp
  client/link.cpp
  client/link_pool.cpp
  client/list_io.cpp
  client/payload.cpp
  client/relayout.cpp
  client/retries.cpp
  client/subfiles.cpp
  client/tangled_view.cpp
  client/transfer.cpp
  client/view_state.cpp
  client/watcher.cpp
  client/write_behind.cpp)
target_link_libraries(clf_client PUBLIC clf_config clf_transport clf_falls Threads::Threads)

add_library(clf_daemon STATIC
  disk/local_disk.cpp
  metadata/catalog.cpp
  metadata/catalog_lookups.cpp
  metadata/database.cpp
  metadata/holds.cpp
  metadata/ledger.cpp
  metadata/manager.cpp
  metadata/manager_state.cpp
  metadata/mounts.cpp
  metadata/opens.cpp
  metadata/path.cpp
  metadata/reaper.cpp
  metadata/truncations.cpp
  io_server/accesses.cpp
  io_server/chunk.cpp
  io_server/cuts.cpp
  io_server/disk_costs.cpp
  io_server/interval_locks.cpp
  io_server/io_server.cpp
  io_server/merge_group.cpp
  io_server/merge_order.cpp
  io_server/merger.cpp
  io_server/range_locks.cpp
  io_server/shared_pointers.cpp
  io_server/subfile_store.cpp
  io_server/window_io.cpp
  cache/block_cache.cpp
  cache/cache_manager.cpp
  cache/cached_file.cpp
  cache/peers.cpp
  daemon/daemon.cpp
  daemon/enrolment.cpp
  daemon/log.cpp
  daemon/request_memory.cpp
  daemon/request_server.cpp)
target_link_libraries(clf_daemon PUBLIC clf_client spdlog::spdlog PRIVATE SQLite::SQLite3)

add_executable(clfd daemon/main.cpp)
target_link_libraries(clfd PRIVATE clf_daemon Boost::program_options)

add_subdirectory(libclf)
