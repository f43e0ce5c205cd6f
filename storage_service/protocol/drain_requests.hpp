// The requests that the metadata manager serves on its *drain queue*: the buffered files, and the
// renames and deletions of real files that must not overtake them. A path that the queue names is
// *pending*. All paths here are absolute and free of links.
//
// A *job* is one `clf exec`, by the id in CLF_JOB; all other programs count as job 0. Once the
// queue has given up a job's file or rename, that job's renames, deletions and waits fail until the
// loss has been reported: they might destroy its last checkpoint.
#pragma once

#include "storage_service/protocol/manager_requests.hpp"

namespace clf {

// What a path will stand for once the queue is done.
struct ResolvedPath {
  enum class State : uint8_t {
    current,   // It is not pending.
    absent,    // Its file will be deleted, or renamed away.
    renamed,   // The file that is now at `real_path`.
    buffered,  // `file`, whose drain target is at `real_path`.
  };
  State state = State::current;
  std::string real_path;
  uint64_t inode = 0;  // Of the file at `real_path`.
  std::optional<RealFile> file;
  bool sealed = false;                  // `file` is due to be drained, and takes no new writer.
  std::optional<SubfileState> content;  // Of `file`, if that was asked for.
  bool queue_empty = true;              // And it has no loss to report.
  // Of a current path: the inodes of the directories in which its last name is pending. One of them
  // may be its own, under another mount.
  std::vector<uint64_t> namesakes;
};
auto fields(Is<ResolvedPath> auto& r) {
  return std::tie(r.state, r.real_path, r.inode, r.file, r.sealed, r.content, r.queue_empty,
                  r.namesakes);
}

struct ResolvePathRequest : RequestBase<Kind::resolve_path, ResolvedPath> {
  std::string path;
  bool with_content = false;
};

// Enters a new buffered file, whose drain target the client has made and attached. The reply is
// false if the path is taken or in use by another call, or if the queue is full.
struct BeginBufferRequest : RequestBase<Kind::begin_buffer, bool> {
  RealFile file;
  uint64_t directory = 0;  // The inode of the directory.
  uint64_t job = 0;
};

// Makes a buffered file due to be drained.
struct SealBufferRequest : RequestBase<Kind::seal_buffer> {
  uint64_t buffer = 0;
  bool sync = false;  // Makes the queue survive power loss.
};

// A path, and what the client has found there on the real file system.
struct SeenPath {
  std::string path;
  uint64_t inode = 0;      // 0 if it names nothing.
  uint64_t directory = 0;  // The inode of its directory.
};

enum class Queued : uint8_t {
  yes,
  // Nothing that is pending lies on that file system, so the client makes the call itself.
  unrelated,
  must_wait,  // The client makes the call itself when the queue is done.
  busy,       // Another process is in a call on a file with one of the last names.
};

// Renames a file that is no directory, or without `to` deletes it, once all earlier buffered files
// are drained. It seals them. Throws Code::not_found if `from` is absent.
struct QueueChangeRequest : RequestBase<Kind::queue_change, Queued> {
  SeenPath from;
  std::optional<SeenPath> to;
  Attempt attempt;
  uint64_t job = 0;
  bool no_replace = false;  // Throws Code::exists if `to` is present.
};

enum class DrainScope : uint8_t {
  path,       // The entries that name the path.
  directory,  // Those that name a path in that directory.
  all,
};

struct DrainProgress {
  uint64_t last = 0;       // The last entry that is waited for, or 0 if the wait is over.
  int64_t files = 0;       // The buffered files up to that one.
  int64_t bytes_left = 0;  // Of the file that is being drained.
  std::string path;        // Of that file.
};

// Seals the files in the scope, and waits up to a second for the entries that are queued now. A
// drain that has failed is tried again, and the request fails if that does.
struct AwaitDrainsRequest : RequestBase<Kind::await_drains, DrainProgress> {
  DrainScope scope = DrainScope::all;
  std::string path;
  uint64_t last = 0;            // To go on waiting: that of the previous reply.
  std::optional<uint64_t> job;  // Unset if the caller asks for the losses by itself.
};

struct PendingEntry {
  enum class Type : uint8_t { open_file, sealed_file, rename, remove };
  Type type = Type::open_file;
  std::string path;
  std::string to;     // Of a rename.
  int64_t size = -1;  // Of a file, unless a server does not answer.
  std::string error;  // Why the last attempt at it has failed.
};

struct PendingList {
  std::vector<PendingEntry> entries;  // In their order.
  // What the queue has had to give up, each as a sentence that names the file.
  std::vector<std::string> losses;
};

struct ListPendingRequest : RequestBase<Kind::list_pending, PendingList> {
  bool forget_losses = false;  // The caller reports them.
  // A job gets its own losses, even if another caller has reported them. Job 0 gets all others.
  uint64_t job = 0;
};

}  // namespace clf
