// An open file: reads and writes through views, straight to the I/O servers.
#pragma once

#include <atomic>
#include <cstdint>
#include <memory>
#include <optional>
#include <vector>

#include "falls_core/copy.hpp"
#include "falls_core/intersect.hpp"
#include "rdma_transport/transport.hpp"
#include "storage_service/client/client.hpp"
#include "storage_service/view_io/collective.hpp"
#include "storage_service/view_io/view.hpp"

namespace clf {

class ServerLocks;
struct CopyProgress;

struct MovedBytes {
  std::atomic<int64_t> written = 0;
  std::atomic<int64_t> read = 0;
};

struct FileOptions {
  bool readable = true;
  bool writable = true;
  // Unset: as in the configuration.
  std::optional<Transport> transport;
  // For a file whose servers are cache managers: a write needs them to have these versions.
  std::vector<uint64_t> versions;
  std::shared_ptr<MovedBytes> moved;  // If it is set, reads and writes add to it.
};

// A group's shared file pointer, as all its ranks see it. To set the pointer, every rank starts a
// new epoch, once all have finished with the old one; that takes no request.
struct SharedPointer {
  uint64_t group = 0;  // Different for each collective open.
  int64_t epoch = 0;
  int64_t start = 0;  // The value at the start of the epoch.
};

// Holds no file position and no current view, and is safe for any number of threads. Nothing is
// held back, so destroying it is all there is to closing a file in the catalog. A call waits for a
// server that is restarted, unless a lock has gone with it.
class File {
 public:
  // Contacts nobody.
  File(std::shared_ptr<Client> client, Ticket ticket, const FileOptions& options);
  ~File();

  const std::shared_ptr<Client>& client() const;
  const Ticket& ticket() const;
  // Connects to the server of subfile `rank` modulo their number, and returns the back end. The
  // others are reached when there is something for them.
  Transport connect(int32_t rank);
  void set_sieving(Sieving sieving);

  // The view of every byte, in which view offsets are file offsets.
  const View& whole() const;
  // `pattern` repeated every `period` bytes from `displacement` on. Contacts nobody. Throws
  // Code::illegal_view if offsets are negative or decrease, or overlap in a writable file.
  View make_view(int64_t displacement, const FallsSet& pattern, int64_t period);

  // Returns the bytes read, which are fewer than target.size() only at the end of the file.
  int64_t read(const View& view, int64_t view_offset, const Memory& target,
               const Collective* collective = nullptr);
  // When it returns, the servers have handed all bytes to their file systems.
  void write(const View& view, int64_t view_offset, const Memory& source,
             const Collective* collective = nullptr);
  // For each subfile, 1 if such an access would take part in a collective there, or else 0.
  std::vector<int32_t> subfiles_touched(const View& view, int64_t view_offset, int64_t length);

  // As Client::stat, whatever the file is called by now.
  Attributes stat();
  int64_t size();
  struct Versions {
    int64_t size = 0;
    std::vector<uint64_t> of_subfiles;
  };
  // `managers` is a digest, never 0, of the cache managers that are to hold the file.
  Versions versions(uint64_t managers);
  // The parts of `file_offsets` that are not holes, ascending. For 1 GiB at a time the answer is
  // exact, unless the pieces are very many.
  std::vector<Range> stored_ranges(Range file_offsets);
  void set_modified(int64_t ns);
  // All or nothing. Making a file in the catalog shorter is also durable.
  void resize(int64_t size);
  // Reserves disk space for the first `size` bytes, and grows the file to that size if need be.
  void preallocate(int64_t size);
  // Makes the file's name and all completed writes to it, by anyone, survive power loss.
  // Mounts that have the file open then show those writes.
  void sync();
  // Ends the ticket's hold now, and not with its last copy. If that was a writer's, mounts that
  // have the file open then show all completed writes. It does not fail.
  void release_hold();
  // Closes a real file for all who share the ticket, and reports the errors that its file system
  // has held back. A buffered file that was open for writing starts to drain.
  void close_real();
  // For a real file: each server goes on `from` there for a few seconds, copying to or from the
  // file in the catalog with the id `stored`, which has the same striping. See real_copy.hpp.
  std::vector<CopyProgress> copy_slices(uint64_t stored, bool to_real, bool sync,
                                        const std::vector<CopyProgress>& from);

  // While the result lives, writes to these file offsets through any other File wait. That makes a
  // read, change and write by the caller safe. It also ends if the process dies.
  using Lock = ServerLocks;
  std::shared_ptr<Lock> lock(int64_t file_offset, int64_t length);

  // Atomic mode: waits for all conflicting locks that came earlier, and blocks later ones while the
  // result lives. `bytes` comes from Intervals::shared_in. Shared locks do not conflict.
  std::shared_ptr<Lock> lock_intervals(const FallsSet& bytes, bool exclusive);
  // Releases the lock early, and throws if it was lost at any time.
  void unlock(Lock& lock);

  // Adds `distance` to the pointer in one step, and returns its value before.
  int64_t advance(const SharedPointer& pointer, int64_t distance);
  // For one rank to call when the group closes the file, if any has used the pointer.
  void drop(const SharedPointer& pointer);

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace clf
