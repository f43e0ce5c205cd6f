// MPI files that all ranks open, close and remove, with failures thrown on every rank.
#pragma once

#include <mpi.h>

#include <boost/core/noncopyable.hpp>
#include <map>
#include <string>

#include "mpi_bench/library.hpp"
#include "mpi_bench/mpi_job.hpp"

namespace clf::bench {

using Hints = std::map<std::string, std::string>;

// Where a target's files go, and the library and hints that open them.
struct Location {
  Library library;
  std::string stem;  // What their names begin with.
  Hints hints;
};

class Info : boost::noncopyable {
 public:
  explicit Info(const Hints& hints);
  Info(const Library& library, MPI_File file);
  ~Info();

  operator MPI_Info() const { return info_; }

 private:
  MPI_Info info_ = MPI_INFO_NULL;
};

class CollectiveFile : boost::noncopyable {
 public:
  CollectiveFile(MpiJob& job, const Location& location, const std::string& name, int mode);
  // Closes the file after a failure, if the other ranks are there to take part.
  ~CollectiveFile();

  operator MPI_File() const { return file_; }
  // What MPI_File_get_info reports.
  Hints hints() const;
  // Collective, but throws on the failing ranks only: call it within MpiJob::collectively.
  void close();
  void close_collectively() {
    job_.collectively([this] { close(); });
  }

 private:
  MpiJob& job_;
  const Library& library_;
  MPI_File file_ = MPI_FILE_NULL;
};

// A file that did not exist before, and is removed on every way out.
class ScratchFile : boost::noncopyable {
 public:
  // The name is the location's stem and a random ending. `location` must outlive the file.
  ScratchFile(MpiJob& job, const Location& location);
  // A file that a library will create beside another scratch file.
  ScratchFile(MpiJob& job, const Location& location, std::string name);
  ~ScratchFile();

  // Creates the file, for writing. Fails rather than open one that exists.
  CollectiveFile create();
  // Returns the name for a library that will create the file, which is then removed as usual.
  const std::string& reserve_name();
  CollectiveFile open_for_reading() { return {job_, location_, name_, MPI_MODE_RDONLY}; }
  // Unlike the destructor, this reports failure.
  void remove();

 private:
  MpiJob& job_;
  const Location& location_;
  std::string name_;
  bool may_exist_ = false;
};

}  // namespace clf::bench
