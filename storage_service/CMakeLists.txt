add_subdirectory(config)

add_library(clf_client STATIC
  protocol/messages.cpp
  protocol/projection.cpp
  layout/partition.cpp
  layout/syntax.cpp
  site/real_paths.cpp
  rpc/file_servers.cpp
  rpc/link.cpp
  rpc/link_pool.cpp
  rpc/real_subfiles.cpp
  rpc/retries.cpp
  rpc/subfiles.cpp
  view_io/chunker.cpp
  view_io/non_monotonic_view.cpp
  view_io/payload.cpp
  view_io/pipeline.cpp
  view_io/subfile_io.cpp
  view_io/view_state.cpp
  client/check.cpp
  client/client.cpp
  client/data_copy.cpp
  client/file.cpp
  client/global_cache.cpp
  client/held_files.cpp
  client/intervals.cpp
  client/job_use.cpp
  client/list_io.cpp
  client/listing.cpp
  client/pending_paths.cpp
  client/real_attachment.cpp
  client/real_copy.cpp
  client/real_open.cpp
  client/relayout.cpp
  client/watcher.cpp
  client/write_behind.cpp)
target_link_libraries(clf_client PUBLIC clf_config clf_transport clf_falls Threads::Threads)

add_library(clf_daemon STATIC
  rpc/event_loop.cpp
  rpc/fiber_stack.cpp
  rpc/request_memory.cpp
  rpc/request_server.cpp
  disk/call_limits.cpp
  disk/format_file.cpp
  disk/local_disk.cpp
  access/access_session.cpp
  access/chunk.cpp
  access/disk_costs.cpp
  access/interval_locks.cpp
  access/merge_group.cpp
  access/merge_order.cpp
  access/merger.cpp
  access/range_locks.cpp
  access/window_io.cpp
  metadata/catalog.cpp
  metadata/database.cpp
  metadata/directory_tree.cpp
  metadata/drain_entry.cpp
  metadata/drain_journal.cpp
  metadata/drain_queue.cpp
  metadata/drain_site.cpp
  metadata/drain_steps.cpp
  metadata/drain_worker.cpp
  metadata/group_commit.cpp
  metadata/holds.cpp
  metadata/intent_log.cpp
  metadata/job_uses.cpp
  metadata/manager.cpp
  metadata/manager_state.cpp
  metadata/mounts.cpp
  metadata/opens.cpp
  metadata/path.cpp
  metadata/reaper.cpp
  metadata/subfile_records.cpp
  metadata/subfile_table.cpp
  metadata/truncations.cpp
  backing/attachments.cpp
  backing/backed_file.cpp
  backing/buffer_store.cpp
  backing/drained_copies.cpp
  backing/file_finder.cpp
  backing/host_filter.cpp
  backing/path_changes.cpp
  backing/real_session.cpp
  backing/real_stripes.cpp
  backing/served_paths.cpp
  backing/slice_copy.cpp
  io_server/io_server.cpp
  io_server/shared_pointers.cpp
  io_server/subfile_registry.cpp
  io_server/subfile_store.cpp
  io_server/truncation_participant.cpp
  cache/block_cache.cpp
  cache/cache_manager.cpp
  cache/cached_file.cpp
  cache/peers.cpp
  daemon/daemon.cpp
  daemon/log.cpp
  daemon/manager_registration.cpp)
target_link_libraries(clf_daemon
  PUBLIC clf_client spdlog::spdlog PRIVATE Boost::context SQLite3::SQLite3)

add_executable(clfd daemon/main.cpp)
target_link_libraries(clfd PRIVATE clf_daemon Boost::program_options)

add_subdirectory(libclf)
