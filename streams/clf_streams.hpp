// Data-parallel streams: one stream of bytes for each virtual processor (VP), in one file, over
// plain MPI-IO. docs/streams.md is the manual.
#pragma once

#include <mpi.h>

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <ranges>
#include <span>
#include <stdexcept>
#include <string>
#include <type_traits>
#include <vector>

#define CLF_STREAMS_API [[gnu::visibility("default")]]

namespace clf::streams {

// Later versions may add codes.
enum class Code {
  invalid_argument,  // The call changed nothing. After any other code, the File is of no more use.
  not_found,
  exists,
  wrong_shape,
  damaged,     // Also truncated, or beside a side file that is not its own.
  not_closed,  // Its writer died, failed, or is still at work.
  unknown_version,
  abandoned,  // An exception destroyed another rank's File.
  no_memory,
  io,
};

class CLF_STREAMS_API Error : public std::runtime_error {
 public:
  Error(Code code, const std::string& message);
  ~Error() override;

  Code code() const { return code_; }

 private:
  Code code_;
};

enum class Access {
  read,
  create,  // Replaces a file that exists. What was written can be read back.
  update,  // Reads and writes a file that exists.
};

// No buffering, collective buffering and independent buffering.
enum class Mode { nb, cb, ib };

enum class From { start, current, end };

// VPs are numbered in row-major order. Each rank has a run of them, in the order of the ranks.
struct Shape {
  std::vector<int64_t> extents = {};  // Empty: whatever the existing file has.
  // How many VPs this rank has. All ranks say, or none; then the VPs are divided evenly.
  std::optional<int64_t> local_count = {};
  // The size of one element. Needed, and used, only for a plain array that has no side file.
  size_t element_size = 0;
};

// A flag for each of this rank's VPs; those with 0 sit the call out. Empty: all are active.
using Mask = std::span<const uint8_t>;

// Where the pieces of this rank's VPs lie in its buffer, in bytes. Inactive VPs keep their places.
struct Pieces {
  std::optional<size_t> size = {};     // Of every piece. By default, one element of the buffer.
  std::span<const size_t> sizes = {};  // In place of `size`: one for each VP.
  size_t offset = 0;                   // Of the first piece.
  size_t stride = 0;                   // From one piece's start to the next. 0: they are packed.
  Mask active = {};
};

// Memory that can be written and read as bytes.
template <typename Range>
concept Buffer = std::ranges::contiguous_range<Range> &&
    std::is_trivially_copyable_v<std::ranges::range_value_t<Range>>;

class Session;

// One VP's stream. These elemental calls involve no other rank, and throw on this rank only.
// It is a cheap handle, and may outlive its File; calls then throw.
class CLF_STREAMS_API Stream {
 public:
  void write(const void* data, size_t size);
  // Returns the bytes read, which are fewer than `size` only at the end of the stream.
  size_t read(void* data, size_t size);
  // A write beyond the end leaves zeros in the gap.
  void seek(int64_t offset, From from = From::start);

  // As fprintf and fscanf.
  [[gnu::format(printf, 2, 3)]] int print(const char* format, ...);
  [[gnu::format(scanf, 2, 3)]] int scan(const char* format, ...);
  // The next line, without its '\n'. Nothing at the end of the stream.
  std::optional<std::string> read_line();

  int64_t tell() const;
  int64_t size() const;
  // Whether nothing is left to read. Unlike feof, it needs no failed read first.
  bool eof() const;

 private:
  friend class File;
  Stream(std::shared_ptr<Session> session, int64_t local_vp);

  std::shared_ptr<Session> session_;
  int64_t local_vp_;
};

// Opening, write, read, seek and close are collective, and throw the same error on every rank.
// One thread at a time may use a File and its Streams.
class CLF_STREAMS_API File {
 public:
  // `name` and `hints` go to MPI_File_open. Every stream starts at position 0.
  File(MPI_Comm communicator, const std::string& name, Access access, const Shape& shape = {},
       MPI_Info hints = MPI_INFO_NULL);
  File(File&& other) noexcept;
  File& operator=(File&& other) noexcept;
  // Closes the file. It prints an error, and if data is lost, the process cannot exit with status
  // 0. If an exception is passing, it waits for no other rank, and a file that was being written
  // stays marked as not closed, with a warning.
  ~File();

  // A failure of the file system is thrown by the next collective call.
  void write(const Buffer auto& buffer, const Pieces& pieces = {}) {
    write_bytes(std::as_bytes(std::span(buffer)), sizeof(*std::ranges::data(buffer)), pieces);
  }
  // Returns the bytes that this rank read. `counts`, if given, receives those of each of its VPs.
  // What a stream cannot supply is left as it was.
  size_t read(Buffer auto&& buffer, const Pieces& pieces = {}, std::span<size_t> counts = {}) {
    return read_bytes(std::as_writable_bytes(std::span(buffer)), sizeof(*std::ranges::data(buffer)),
                      pieces, counts);
  }
  void seek(int64_t offset, From from = From::start, Mask active = {});
  void seek_each(std::span<const int64_t> offsets, From from = From::start, Mask active = {});
  // Closing again does nothing.
  void close();

  // `vp` counts over the whole shape, and must be one of this rank's.
  Stream stream(int64_t vp);

  const std::vector<int64_t>& extents() const;
  // This rank has the VPs from first_vp() on, local_count() of them.
  int64_t first_vp() const;
  int64_t local_count() const;
  // The mode of the latest parallel read or write.
  Mode mode() const;

 private:
  void write_bytes(std::span<const std::byte> buffer, size_t element_size, const Pieces& pieces);
  size_t read_bytes(std::span<std::byte> buffer, size_t element_size, const Pieces& pieces,
                    std::span<size_t> counts);

  std::shared_ptr<Session> session_;
};

// Collective. Copies the stream file `from` to `to`, which must not exist, as an array
// [rows][VPs] of elements as large as `padding`. Short streams are filled up with `padding`.
// Returns the number of rows.
CLF_STREAMS_API int64_t to_plain_array(MPI_Comm communicator, const std::string& from,
                                       const std::string& to, std::span<const std::byte> padding,
                                       MPI_Info hints = MPI_INFO_NULL);

}  // namespace clf::streams
