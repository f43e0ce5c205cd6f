// An MPI file as bytes at offsets, in accesses of any size.
#pragma once

#include <boost/core/noncopyable.hpp>
#include <functional>
#include <string>

#include "streams/error_propagation.hpp"

namespace clf::streams {

// A copy of an MPI_Info, which may be MPI_INFO_NULL.
class InfoCopy : boost::noncopyable {
 public:
  explicit InfoCopy(MPI_Info hints) {
    if (hints != MPI_INFO_NULL) check_mpi(MPI_Info_dup(hints, &hints_), "cannot copy the hints");
  }
  ~InfoCopy() {
    if (hints_ != MPI_INFO_NULL) MPI_Info_free(&hints_);
  }

  operator MPI_Info() const { return hints_; }

 private:
  MPI_Info hints_ = MPI_INFO_NULL;
};

// Collective calls do not throw: they leave their failure with the group. The others throw.
class MpiFile : boost::noncopyable {
 public:
  // `role` names the file in errors.
  MpiFile(ErrorPropagatingGroup& group, std::string name, const char* role);
  ~MpiFile() { close(); }

  const std::string& name() const { return name_; }

  // Collective. Without MPI_MODE_CREATE, a missing file is no failure; see is_open().
  void open(int mode, MPI_Info hints);
  bool is_open() const { return file_ != MPI_FILE_NULL; }
  // Collective.
  void close();
  void resize(int64_t size);
  void sync();
  // `largest` is the size of the largest of the ranks' accesses.
  void write_all(int64_t offset, ByteSpan bytes, int64_t largest);
  void read_all(int64_t offset, std::span<std::byte> bytes, int64_t largest);

  int64_t size() const;
  void write(int64_t offset, ByteSpan bytes);
  // The file must have all the bytes.
  void read(int64_t offset, std::span<std::byte> bytes) const;
  Bytes read(int64_t offset, int64_t size) const;

  void before_first_write(std::function<void()> step) { before_first_write_ = std::move(step); }
  bool was_written() const { return was_written_; }  // By this rank.

 private:
  void begin_write();
  void check(int result, const char* action) const;
  void check_moved(int result, const MPI_Status& status, int size, bool writing) const;

  ErrorPropagatingGroup& group_;
  std::string name_;
  const char* role_;
  MPI_File file_ = MPI_FILE_NULL;
  std::function<void()> before_first_write_;
  bool was_written_ = false;
};

bool try_to_remove(const std::string& name, MPI_Info hints);

}  // namespace clf::streams
