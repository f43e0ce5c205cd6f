// A clf file that a group of ranks has open: what MPI adds to the client's File.
#pragma once

#include <mpi.h>

#include <atomic>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>

#include "adio_clf/file_view.hpp"
#include "adio_clf/group.hpp"
#include "adio_clf/hints.hpp"

namespace clf {

class GenericMethods;
class Transfer;

struct Access {
  Direction direction = Direction::read;
  std::optional<int64_t> position;  // In etypes. Unset: at the individual file pointer.
  const void* buffer = nullptr;
  int64_t count = 0;
  MPI_Datatype type = MPI_BYTE;
};

// Collective methods throw on every rank or on none. Threads may call the others at once.
class OpenFile {
 public:
  // Collective. `name` is a Selection's. If it fails, it has created no file.
  OpenFile(MPI_Comm comm, const std::string& name, int mode, const HintList& hints);
  ~OpenFile();

  // Collective. A call that fails changes nothing.
  void set_hints(MPI_Info info);
  void set_view(const ViewArguments& arguments, MPI_Info info);

  HintList hints_in_effect() const;
  const FileView& view() const { return *view_; }

  // These return the bytes moved.
  int64_t access(const Access& access);
  int64_t access_together(const Access& access);
  // Takes this rank's place in a collective access whose arguments were refused with `code`.
  void fail_together(Direction direction, int code);
  uint64_t collective_accesses() const { return collective_accesses_; }

  int64_t position() const { return position_; }
  void seek(int64_t offset, int whence);
  int64_t size() { return file_->size(); }

  // Collective.
  void resize(int64_t size);
  void preallocate(int64_t size);
  void set_atomicity(bool atomic);
  void sync();
  void close();

 private:
  Bytes look_up(const std::string& name);
  void connect(ByteSpan root_result);
  // Collective.
  void adopt(Hints next);
  void agree_on_size(int64_t size) const;
  int64_t move_together(const Access& access, Attempts& attempts);
  void move_merged(Transfer& transfer, Attempts& attempts);
  void move_generic(Transfer& transfer, bool collective, Attempts& attempts);

  Group group_;
  int mode_;
  Hints hints_;
  std::shared_ptr<Client> client_;
  std::unique_ptr<File> file_;
  std::unique_ptr<FileView> view_;
  std::unique_ptr<GenericMethods> generic_;  // Only while the hints ask for them.
  std::atomic<int64_t> position_ = 0;
  uint64_t group_id_ = 0;  // Random, and the same on all ranks.
  uint64_t collective_accesses_ = 0;
};

// Not collective. `name` is a Selection's.
void delete_file(const std::string& name);

}  // namespace clf
