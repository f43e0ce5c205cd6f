// Two-phase collectives: a group's access to a file through the cache managers. To the data path
// the managers look like the servers of a file that is striped in blocks.
#pragma once

#include <memory>
#include <vector>

#include "storage_service/client/file.hpp"

namespace clf {

// For one collective at a time. No failure of a manager is an error: the bytes then go directly.
class GlobalCache {
 public:
  // `file` must outlive it, and `options` are the file's. Contacts nobody.
  GlobalCache(std::shared_ptr<Client> client, File& file, FileOptions options);

  // Whether the managers bring more hosts than the file's servers run on. A manager on a server's
  // host adds neither memory nor a link, and there the server itself is the collective buffer.
  bool adds_hosts();

  // Whether a manager has failed this process of late. No rank should use the cache then.
  bool backing_off() const;

  // For one rank, once all have finished their earlier accesses: tells the managers the versions
  // of the subfiles, which rids them of stale blocks. Returns what all ranks then pass to begin().
  Bytes prepare();
  // False if this collective cannot use the cache. Otherwise the methods below act as File's.
  bool begin(ByteSpan prepared);

  size_t managers() const { return through_->ticket().servers.size(); }
  std::vector<int32_t> managers_touched(const View& view, int64_t view_offset, int64_t length,
                                        bool write);
  int64_t read(const View& view, int64_t view_offset, const Memory& target,
               const Collective* collective);
  void write(const View& view, int64_t view_offset, const Memory& source,
             const Collective* collective);

 private:
  Ticket ticket_for(std::vector<ServerAddress> managers) const;
  void back_off_after(const Error& error);
  View same_view(const View& view);
  int64_t length_before_end(const View& view, int64_t view_offset, int64_t length) const;

  std::shared_ptr<Client> client_;
  File& file_;
  FileOptions options_;

  // Only the rank that calls prepare() has these.
  std::vector<ServerAddress> known_managers_;

  std::unique_ptr<File> through_;
  int64_t file_size_ = 0;
};

}  // namespace clf
