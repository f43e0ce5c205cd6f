// One rank's open file in the random test. Every call is noted in a log, and throws if it fails or
// if a count or the file pointer is not what the standard says.
#pragma once

#include <mpi.h>

#include <optional>
#include <string>

#include "tests/mpi_io/programs/random_access.hpp"
#include "tests/mpi_io/programs/random_hints.hpp"

namespace clf::test {

// A rank's calls, for the standard error. They are held back until print(), unless `at_once`.
class Log {
 public:
  Log(std::string prefix, bool at_once) : prefix_(std::move(prefix)), at_once_(at_once) {}
  void add(const std::string& line);
  void print();

 private:
  std::string prefix_;
  bool at_once_;
  std::string held_;
};

enum class Direction { read, write };

// Throws, naming the first difference, unless the two are equal.
void require_same_bytes(std::string_view what, const std::string& got, const std::string& expected);

// Destruction does not close it: after a failure the other ranks would never join that call.
class CheckedFile {
 public:
  CheckedFile(MPI_Comm group, const std::string& name, int mode, const Hints& hints, Log& log);
  void close();
  void sync();
  void set_hint(const std::string& key, const std::string& value);
  void set_atomicity(bool atomic);

  void set_size(int64_t size);
  void preallocate(int64_t size);
  void require_size(int64_t expected);

  void set_view(const View& view);
  // Seeks to the end of a file of `size` bytes.
  void seek_to_end(int64_t size);
  // Must move `expected` bytes.
  void transfer(Direction direction, bool collective, const Access& access, Buffer& buffer,
                int64_t expected);

 private:
  void seek(int64_t position, bool relative);
  void require_pointer();

  Log& log_;
  MPI_File file_ = MPI_FILE_NULL;
  std::optional<View> view_;
  // In etypes. Unknown after a short read, where MPI libraries differ.
  std::optional<int64_t> pointer_ = 0;
};

}  // namespace clf::test
