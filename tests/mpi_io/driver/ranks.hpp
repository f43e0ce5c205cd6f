// What the checks on the ranks share. They see clf only through MPI. A check must not return early,
// or the other ranks would wait for it.
#pragma once

#include <gmock/gmock.h>
#include <mpi.h>

#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <string>

#include "tests/harness/mpi4.hpp"

#define EXPECT_OK(code) EXPECT_TRUE(clf::ranks::has_class(code, MPI_SUCCESS, ""))
#define EXPECT_ERROR(code, error_class, text) \
  EXPECT_TRUE(clf::ranks::has_class(code, error_class, text))

namespace clf::ranks {

using Hints = std::map<std::string, std::string>;

inline constexpr int create = MPI_MODE_CREATE | MPI_MODE_RDWR;

int rank();
int size();
// Sleeps where MPI_Barrier would spin.
void barrier();
// The variable's value, by which the launcher passes an argument. It must be set.
std::string argument(const char* name);
// Whether clf's library is the ADIO driver, which alone has ROMIO's generic methods.
bool through_adio_driver();
// Whether the MPI's own I/O is ROMIO, whose hints and texts some checks know.
#ifdef OPEN_MPI
inline constexpr bool own_io_is_romio = false;
#else
inline constexpr bool own_io_is_romio = true;
#endif
// A name on clf that no other check uses, the same on all ranks. If the variable SITE names a
// directory, it is a real file's there.
std::string new_name();

// Whether `code` has this class, and `text` in its MPI_Error_string.
testing::AssertionResult has_class(int code, int error_class, const std::string& text);
int64_t bytes_in(const MPI_Status& status);
// Expects success, and returns the bytes in the status.
int64_t wait_for(MPI_Request& request);
// `length` bytes that are never 0 and differ with `seed`.
std::string pattern(int64_t length, int seed);

// What this rank prints to the standard error during `work`.
std::string printed_by(const std::function<void()>& work);

class Info {
 public:
  explicit Info(const Hints& hints);
  Info(const Info&) = delete;
  Info& operator=(const Info&) = delete;
  ~Info() { MPI_Info_free(&info_); }
  operator MPI_Info() const { return info_; }

 private:
  MPI_Info info_ = MPI_INFO_NULL;
};

// A committed derived type.
class Type {
 public:
  // Calls an MPI constructor with `arguments` and the place for its result.
  template <typename Constructor, typename... Arguments>
  explicit Type(Constructor constructor, const Arguments&... arguments)
      : type_(new MPI_Datatype(), free_type) {
    constructor(arguments..., type_.get());
    MPI_Type_commit(type_.get());
  }
  operator MPI_Datatype() const { return *type_; }

 private:
  static void free_type(MPI_Datatype* type);
  std::shared_ptr<MPI_Datatype> type_;
};

// Blocks of bytes, as pairs of a displacement and a length, in a tile of `extent` bytes.
Type blocks(const std::vector<std::pair<int, int>>& list, int extent);
// This rank's share when all take `piece` bytes in turn and then leave `gap` bytes.
Type cyclic(int piece, int gap = 0, int owner = rank());

// What the ranks leave when each writes pattern(bytes, its rank) through cyclic(piece).
std::string interleaved(int piece, int bytes);

// The result of an open, after which the file is closed again.
int try_open(const std::string& name, int mode, const Hints& hints = {});

// The calls that work at a file pointer: first at the individual one, then at the shared one.
enum class Family : uint8_t {
  independent,
  collective,
  nonblocking,
  nonblocking_collective,
  split,
  shared,
  nonblocking_shared,
  ordered,
  split_ordered,
};

// An open file. Its methods expect success.
class File {
 public:
  explicit File(const std::string& name = new_name(), int mode = create, const Hints& hints = {},
                MPI_Comm comm = MPI_COMM_WORLD);
  File(const File&) = delete;
  File& operator=(const File&) = delete;
  ~File();
  operator MPI_File() const { return handle_; }

  void set_view(MPI_Offset displacement, MPI_Datatype filetype, MPI_Datatype etype = MPI_BYTE,
                const char* datarep = "native") const;
  void set_atomicity(bool atomic) const;
  // These complete the access, and return the bytes in its status.
  int64_t write(Family family, const void* data, int count, MPI_Datatype type = MPI_BYTE) const;
  int64_t read(Family family, void* data, int count, MPI_Datatype type = MPI_BYTE) const;
  MPI_Offset position() const;
  MPI_Offset shared_position() const;
  MPI_Offset size() const;
  Hints hints() const;
  bool is_on_clf() const { return hints().contains("clf_transport"); }
  // Collective, and both leave the view of all bytes. Rank 0 writes at the start; all read.
  void fill(const std::string& bytes) const;
  std::string contents() const;

 private:
  MPI_File handle_ = MPI_FILE_NULL;
};

}  // namespace clf::ranks
