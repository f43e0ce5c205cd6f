// MPI files that the whole group opens, closes and removes, with failures thrown on every rank.
#pragma once

#include <mpi.h>

#include <map>
#include <string>
#include <string_view>

#include "mpi_bench/group.hpp"
#include "mpi_bench/library.hpp"

namespace clf::bench {

using Hints = std::map<std::string, std::string>;

// Where files go, and how they are reached.
struct Place {
  Library library;
  std::string stem;  // What their names begin with.
  Hints hints;
};

// Throws "action: MPI's text" unless `result` is MPI_SUCCESS.
void check_mpi(int result, std::string_view action);

class Info {
 public:
  explicit Info(const Hints& hints);
  Info(const Library& library, MPI_File file);
  Info(const Info&) = delete;
  Info& operator=(const Info&) = delete;
  ~Info();

  operator MPI_Info() const { return info_; }

 private:
  MPI_Info info_ = MPI_INFO_NULL;
};

class OpenFile {
 public:
  OpenFile(Group& group, const Place& place, const std::string& name, int mode);
  OpenFile(const OpenFile&) = delete;
  OpenFile& operator=(const OpenFile&) = delete;
  // Closes the file after a failure, if the other ranks are there to take part.
  ~OpenFile();

  operator MPI_File() const { return file_; }
  // What MPI_File_get_info reports.
  Hints hints() const;
  // Collective, but throws on the failing ranks only: call it in a step of the group.
  void close();

 private:
  Group& group_;
  const Library& library_;
  MPI_File file_ = MPI_FILE_NULL;
};

// A file that did not exist before, and is removed on every way out.
class ScratchFile {
 public:
  // The name is the place's stem and a random ending. `place` must outlive the file.
  ScratchFile(Group& group, const Place& place);
  // A file that a library will create beside another scratch file.
  ScratchFile(Group& group, const Place& place, std::string name);
  ScratchFile(const ScratchFile&) = delete;
  ScratchFile& operator=(const ScratchFile&) = delete;
  ~ScratchFile();

  // Creates the file, for writing. Fails rather than open one that exists.
  OpenFile create();
  // The name, for a library that will create the file.
  const std::string& claim();
  OpenFile open_for_reading() { return {group_, place_, name_, MPI_MODE_RDONLY}; }
  // Unlike the destructor, this reports failure.
  void remove();

 private:
  Group& group_;
  const Place& place_;
  std::string name_;
  bool may_exist_ = false;
};

}  // namespace clf::bench
