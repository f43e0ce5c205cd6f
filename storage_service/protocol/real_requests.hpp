// The requests that an I/O server serves on real files and their names. It refuses, with
// Code::access_denied, every path outside the directories that it was started to serve.
#pragma once

#include "base/pending_filter.hpp"
#include "storage_service/protocol/subfile_requests.hpp"

namespace clf {

// How a server is to tell that it sees the client's file, if the two do not share a mount.
enum class Proof : uint8_t {
  // It accepts a file system that was probed for the client's host before, and a file for reading
  // whose attributes all agree.
  usual,
  probe,       // The client has put the file `probe` into the same directory.
  attributes,  // The client cannot do that, so agreeing attributes must do.
  given,       // It has proved this file before.
};

struct Attachment {
  RealFile file;
  Proof proof = Proof::usual;
  std::string probe;
  bool new_buffer = false;  // From the metadata manager: creates the subfile's buffer.
};

// Makes the subfile id stand for that subfile of a real file, until a DetachRequest or the end of
// the connection. An id that is the file's buffer's lasts until a DropBufferRequest instead. The
// reply is false if the server needs a better proof.
using AttachRealRequest = SubfileRequest<Kind::attach_real, Attachment, bool>;
// Also hands the writes to the file system, and reports their errors.
using DetachRealRequest = SubfileRequest<Kind::detach_real>;
// Hands the writes to the file system, and forgets what the server's host has cached of the file.
using RefreshRealRequest = SubfileRequest<Kind::refresh_real>;

// A change of size has three steps: a SettleRealRequest to every server, a ResizeRealRequest to
// one or all, and where hosts cache, a RefreshRealRequest to every server. `size` is the file's.
struct RealSize {
  int64_t size = 0;
  bool reserve = false;  // Reserves the space, and never makes the file shorter.
};
// Resizes the subfile's buffer if it has one, and otherwise is a RefreshRealRequest.
using SettleRealRequest = SubfileRequest<Kind::settle_real, RealSize>;
using ResizeRealRequest = SubfileRequest<Kind::resize_real, RealSize>;

// A long copy is made in slices of a few seconds, each a request.
struct CopyProgress {
  int64_t reached = 0;  // Subfile offsets.
  int64_t size = 0;
};

struct RealCopy {
  uint64_t attached = 0;  // The id of an attached file with the same striping.
  bool to_real = false;
  int64_t from = 0;
  bool sync = false;  // Makes each slice durable.
};
// Copies a slice between a stored subfile and the same subfile of a real file. Holes are left out.
using CopyRealRequest = SubfileRequest<Kind::copy_real, RealCopy, CopyProgress>;

// The rest come from the metadata manager.

struct BufferProgress {
  CopyProgress copy;
  std::string loss;  // Why the buffer can never be drained, if that is so.
};
// Copies a slice of the subfile's buffer to the drain target, durably. It takes no more writes.
using DrainBufferRequest = SubfileRequest<Kind::drain_buffer, Done, BufferProgress>;
// Ends a buffer. With the identity of the drained file, it serves reads while that stays the same.
using DropBufferRequest = SubfileRequest<Kind::drop_buffer, std::optional<RealIdentity>>;

// Frees the drained copies of a file that has been deleted or replaced.
struct DropCopiesRequest : RequestBase<Kind::drop_copies> {
  uint64_t inode = 0;
};

// Follows no link. The reply is empty if there is no such file.
struct ExaminePathRequest : RequestBase<Kind::examine_path, std::optional<RealIdentity>> {
  std::string path;
};

// Renames and removals are durable. The reply is the identity of what `to` then names.
struct ChangePathRequest : RequestBase<Kind::change_path, std::optional<RealIdentity>> {
  enum class Action : uint8_t {
    create,  // Makes the empty file `to`, which must not exist, with the mode of `from`.
    rename,
    remove,  // Removes `from`.
    forbid,  // Takes all permissions from the empty file `from`, if its file system can.
  };
  Action action = Action::create;
  std::string from;
  std::string to;
  std::optional<int64_t> modified_ns;  // A rename first gives the file this time.
};

// Replaces the PendingFilter of the server's host. The reply is false if a process there has
// announced a call on one of the `claimed` names, which may have passed the old filter.
struct PublishFilterRequest : RequestBase<Kind::publish_filter, bool> {
  std::vector<PendingFilter::Bit> bits;
  // Paths that have just changed. The host first forgets what it has cached of them.
  std::vector<std::string> changed;
  std::vector<PendingFilter::Bit> claimed;  // The name_bit() of each name that is to be pending.
};

}  // namespace clf
