// What all requests and replies share, and the requests that every daemon serves. A connection's
// replies keep the order of its requests. Any change here or in the *_requests.hpp beside it needs
// a new protocol version in the handshake.
//
// A request is its Kind and its fields. A reply is 0 and its fields, or a Code and a message.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "falls_core/intersect.hpp"
#include "storage_service/protocol/codec.hpp"
#include "storage_service/protocol/records.hpp"

namespace clf {

enum class Kind : uint8_t {
  status = 1,
  hello,
  fence,

  open = 16,
  look_up,
  remove,
  rename,
  make_directory,
  list,
  sync_names,
  join,
  list_servers,
  release,
  replace_unwritten,
  begin_relayout,
  end_relayout,
  make_link,
  change,
  truncate,
  admit,
  truncations_done,
  check_catalog,
  list_files,
  sweep,
  renew_holds,
  watch,
  announce,
  note_use,
  take_use,
  file_usage,
  use_subfile,
  settle_subfiles,
  list_unsettled,
  report_subfiles,
  await_reclaim,

  stat_subfiles = 48,
  remove_subfile,
  stat_subfile,
  extend_subfile,
  allocate_subfile,
  sync_subfile,
  lock,
  unlock,
  access,
  lock_intervals,
  advance_pointer,
  drop_pointer,
  set_modified,
  stored_ranges,
  space,
  prepare_truncation,
  commit_truncation,
  end_truncation,
  list_subfiles,
  trim_subfile,

  attach = 80,
  cache_load,
  keep_block,
  take_block,

  attach_real = 96,
  detach_real,
  refresh_real,
  settle_real,
  resize_real,
  copy_real,
  drain_buffer,
  drop_buffer,
  examine_path,
  change_path,
  publish_filter,
  drop_copies,

  resolve_path = 112,
  begin_buffer,
  seal_buffer,
  queue_change,
  await_drains,
  list_pending,
};

struct Done {};

// Gives a request its kind and its reply.
template <Kind request_kind, typename ReplyType = Done>
struct RequestBase {
  static constexpr Kind kind = request_kind;
  using Reply = ReplyType;
};

// Any daemon serves it.

struct StatusRequest : RequestBase<Kind::status, DaemonStatus> {};

// The first request of a connection, because an old address may be another daemon's by now.
struct HelloRequest : RequestBase<Kind::hello> {
  uint64_t incarnation = 0;  // Of the daemon that is meant; 0 for the metadata manager.
  uint64_t connection = 0;   // The id by which a FenceRequest names this connection.
};

// Closes connections that the client has abandoned, perhaps without the daemon's noticing, so that
// requests still in transit on them change nothing.
struct FenceRequest : RequestBase<Kind::fence> {
  std::vector<uint64_t> connections;
};

template <typename Request>
Bytes encode_request(const Request& request) {
  return encode_all(Request::kind, request);
}

template <typename Reply>
Bytes encode_reply(const Reply& reply) {
  return encode_all(uint8_t{0}, reply);
}

Bytes encode_failure(const Error& error);

// Throws the daemon's error if the reply is one.
template <typename Reply>
Reply decode_reply(ByteSpan message) {
  ByteReader reader(message, max_decoded_size);
  if (const auto code = get<uint8_t>(reader); code != 0) {
    throw Error(static_cast<Code>(code), reader.get_string());
  }
  return get_rest<Reply>(reader);
}

}  // namespace clf
