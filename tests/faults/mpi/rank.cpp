// fault_rank SOCKET CELL_SIZE: a rank that makes the MPI-IO calls that it is sent, and carries on
// whatever they return. It checks nothing.
#include <mpi.h>
#include <sys/socket.h>
#include <sys/un.h>

#include <algorithm>
#include <cstdio>
#include <map>
#include <sstream>
#include <string_view>

#include "tests/faults/mpi/call.hpp"

namespace clf::faults::mpi {
namespace {

template <size_t size>
void put_text(std::array<char, size>& to, std::string_view text) {
  text.copy(to.data(), size - 1);
}

class Info {
 public:
  explicit Info(const Call& call) {
    std::istringstream lines(call.hints.data());
    for (std::string key, value; std::getline(lines, key, '=') && std::getline(lines, value);) {
      if (info_ == MPI_INFO_NULL) MPI_Info_create(&info_);
      MPI_Info_set(info_, key.c_str(), value.c_str());
    }
  }
  explicit Info(MPI_File file) { MPI_File_get_info(file, &info_); }
  Info(const Info&) = delete;
  Info& operator=(const Info&) = delete;
  ~Info() {
    if (info_ != MPI_INFO_NULL) MPI_Info_free(&info_);
  }

  operator MPI_Info() const { return info_; }

  // In the order of the keys.
  std::string lines() const {
    std::map<std::string, std::string> hints;
    int count = 0;
    MPI_Info_get_nkeys(info_, &count);
    for (int i = 0; i < count; ++i) {
      std::array<char, MPI_MAX_INFO_KEY + 1> key{};
      std::array<char, MPI_MAX_INFO_VAL + 1> value{};
      int found = 0;
      MPI_Info_get_nthkey(info_, i, key.data());
      MPI_Info_get(info_, key.data(), MPI_MAX_INFO_VAL, value.data(), &found);
      hints[key.data()] = value.data();
    }
    std::ostringstream text;
    for (const auto& [key, value] : hints) text << key << '=' << value << '\n';
    return text.str();
  }

 private:
  MPI_Info info_ = MPI_INFO_NULL;
};

// Frees a derived type, and leaves MPI_BYTE alone.
struct Type {
  MPI_Datatype handle = MPI_BYTE;

  Type() = default;
  Type(const Type&) = delete;
  Type& operator=(const Type&) = delete;
  ~Type() {
    if (handle != MPI_BYTE) MPI_Type_free(&handle);
  }

  int64_t size() const {
    int bytes = 0;
    MPI_Type_size(handle, &bytes);
    return bytes;
  }
};

// The forms of a read or of a write. `Buffer` is void or const void.
template <typename Buffer>
struct Forms {
  template <typename... Last>
  using AtPointer = int(MPI_File, Buffer*, int, MPI_Datatype, Last...);
  template <typename... Last>
  struct ByStart {
    int (*offset)(MPI_File, MPI_Offset, Buffer*, int, MPI_Datatype, Last...);
    AtPointer<Last...>* individual_pointer;
    AtPointer<Last...>* shared_pointer;
  };

  ByStart<MPI_Status*> blocking, blocking_collective;
  ByStart<MPI_Request*> nonblocking, nonblocking_collective;
  ByStart<> begin;
  std::array<int (*)(MPI_File, Buffer*, MPI_Status*), 3> end;
};

const Forms<void> reads{
    {MPI_File_read_at, MPI_File_read, MPI_File_read_shared},
    {MPI_File_read_at_all, MPI_File_read_all, MPI_File_read_ordered},
    {MPI_File_iread_at, MPI_File_iread, MPI_File_iread_shared},
    {MPI_File_iread_at_all, MPI_File_iread_all, nullptr},
    {MPI_File_read_at_all_begin, MPI_File_read_all_begin, MPI_File_read_ordered_begin},
    {MPI_File_read_at_all_end, MPI_File_read_all_end, MPI_File_read_ordered_end}};
const Forms<const void> writes{
    {MPI_File_write_at, MPI_File_write, MPI_File_write_shared},
    {MPI_File_write_at_all, MPI_File_write_all, MPI_File_write_ordered},
    {MPI_File_iwrite_at, MPI_File_iwrite, MPI_File_iwrite_shared},
    {MPI_File_iwrite_at_all, MPI_File_iwrite_all, nullptr},
    {MPI_File_write_at_all_begin, MPI_File_write_all_begin, MPI_File_write_ordered_begin},
    {MPI_File_write_at_all_end, MPI_File_write_all_end, MPI_File_write_ordered_end}};

class Rank {
 public:
  explicit Rank(int cell_size) : cell_size_(cell_size) {
    MPI_Type_contiguous(cell_size, MPI_BYTE, &cell_.handle);
    MPI_Type_commit(&cell_.handle);
  }

  void make(Exchange& exchange) {
    Result& result = exchange.result;
    const int code = exchange.call.is_access() ? access(exchange) : control(exchange.call, result);
    MPI_Error_class(code, &result.error_class);
    if (code != MPI_SUCCESS) {
      std::array<char, MPI_MAX_ERROR_STRING> text{};
      int length = 0;
      MPI_Error_string(code, text.data(), &length);
      put_text(result.message, text.data());
    }
    result.buffer_size = exchange.call.verb == Verb::read ? std::ssize(exchange.buffer) : 0;
    result.is_open = file_ != MPI_FILE_NULL;
    if (result.is_open) describe_handle(result);
  }

 private:
  MPI_Offset etypes(int64_t cells) const { return cells * cell_size_ / etype_size_; }

  int open(const Call& call) {
    const int mode = (call.read_only ? MPI_MODE_RDONLY : MPI_MODE_RDWR) |
                     (call.create ? MPI_MODE_CREATE : 0) | (call.exclusive ? MPI_MODE_EXCL : 0) |
                     (call.append ? MPI_MODE_APPEND : 0);
    const std::string name = "clf:/" + std::to_string(call.file);
    return MPI_File_open(MPI_COMM_WORLD, name.c_str(), mode, Info(call), &file_);
  }

  // A tile that is one run of cells is a subarray, and any other a list.
  int set_view(const Call& call) {
    const View& view = call.view;
    std::vector<int> cells;
    for (int cell = 0; cell < view.period; ++cell) {
      if (view.tile[cell]) cells.push_back(cell);
    }
    const int count = view.tile_size();
    Type filetype;
    if (count > 0 && cells.back() - cells.front() == count - 1) {
      MPI_Type_create_subarray(1, &view.period, &count, cells.data(), MPI_ORDER_C, cell_.handle,
                               &filetype.handle);
    } else {
      Type list;
      MPI_Type_create_indexed_block(count, 1, cells.data(), cell_.handle, &list.handle);
      MPI_Type_create_resized(list.handle, 0, view.period * cell_size_, &filetype.handle);
    }
    if (!call.uncommitted) MPI_Type_commit(&filetype.handle);
    return MPI_File_set_view(file_, view.displacement * cell_size_,
                             view.etype_is_byte ? MPI_BYTE : cell_.handle, filetype.handle,
                             "native", Info(call));
  }

  int control(const Call& call, Result& result) {
    const int whence =
        std::array{MPI_SEEK_SET, MPI_SEEK_CUR, MPI_SEEK_END}.at(static_cast<size_t>(call.whence));
    const auto ask = [&](auto getter, int64_t unit) {
      MPI_Offset value = 0;
      const int code = getter(file_, &value);
      result.bytes = value * unit;
      return code;
    };
    switch (call.verb) {
      case Verb::open:
        return open(call);
      case Verb::close:
        return MPI_File_close(&file_);
      case Verb::set_view:
        return set_view(call);
      case Verb::set_info:
        return MPI_File_set_info(file_, Info(call));
      case Verb::set_atomicity:
        return MPI_File_set_atomicity(file_, static_cast<int>(call.value));
      case Verb::set_size:
        return MPI_File_set_size(file_, call.value * cell_size_);
      case Verb::preallocate:
        return MPI_File_preallocate(file_, call.value * cell_size_);
      case Verb::sync:
        return MPI_File_sync(file_);
      case Verb::seek_shared:
        return MPI_File_seek_shared(file_, etypes(call.value), whence);
      case Verb::seek:
        return MPI_File_seek(file_, etypes(call.value), whence);
      case Verb::get_size:
        return ask(MPI_File_get_size, 1);
      case Verb::get_position_shared:
        return ask(MPI_File_get_position_shared, etype_size_);
      default:
        return MPI_SUCCESS;
    }
  }

  template <typename Buffer>
  int move(const Forms<Buffer>& forms, Exchange& exchange, MPI_Datatype type, MPI_Status& status) {
    const Call& call = exchange.call;
    Buffer* const buffer = exchange.buffer.data();
    const auto start = [&](const auto& by_start, auto... last) {
      if (call.start == Start::offset)
        return by_start.offset(file_, etypes(call.value), buffer, call.count, type, last...);
      const auto form = call.start == Start::shared_pointer ? by_start.shared_pointer
                                                            : by_start.individual_pointer;
      return form(file_, buffer, call.count, type, last...);
    };
    if (call.manner == Manner::blocking)
      return start(call.collective ? forms.blocking_collective : forms.blocking, &status);
    MPI_Request request = MPI_REQUEST_NULL;
    const int code =
        call.manner == Manner::split
            ? start(forms.begin)
            : start(call.collective ? forms.nonblocking_collective : forms.nonblocking, &request);
    if (code != MPI_SUCCESS) return code;
    exchange.result.started = true;
    return call.manner == Manner::split
               ? forms.end.at(static_cast<size_t>(call.start))(file_, buffer, &status)
               : MPI_Wait(&request, &status);
  }

  int access(Exchange& exchange) {
    const Call& call = exchange.call;
    const int64_t stride = call.memory_stride * cell_size_;
    exchange.buffer.assign(std::max(call.count, 1) * stride, untouched);
    for (int cell = 0; call.verb == Verb::write && cell < call.count; ++cell) {
      for (int64_t i = 0; i < cell_size_; ++i)
        exchange.buffer[cell * stride + i] = byte_of(tag_of(call.number, cell), i);
    }
    Type type;
    MPI_Type_create_resized(cell_.handle, 0, stride, &type.handle);
    if (!call.uncommitted) MPI_Type_commit(&type.handle);
    MPI_Status status{};
    const int code = call.verb == Verb::read ? move(reads, exchange, type.handle, status)
                                             : move(writes, exchange, type.handle, status);
    MPI_Count bytes = 0;
    if (code == MPI_SUCCESS) MPI_Get_elements_x(&status, MPI_BYTE, &bytes);
    exchange.result.bytes = bytes;
    return code;
  }

  void describe_handle(Result& result) {
    Type etype;
    Type filetype;
    MPI_Offset displacement = 0;
    std::array<char, MPI_MAX_DATAREP_STRING> representation{};
    MPI_File_get_view(file_, &displacement, &etype.handle, &filetype.handle, representation.data());
    etype_size_ = etype.size();
    MPI_Offset position = 0;
    MPI_File_get_position(file_, &position);
    int atomic = 0;
    MPI_File_get_atomicity(file_, &atomic);
    // The default filetype is one byte, which the model takes for a cell.
    result.handle = {position * etype_size_, atomic, displacement, etype_size_,
                     filetype.handle == MPI_BYTE ? cell_size_ : filetype.size()};
    for (int i = 0; filetype.size() > 0 && i < std::ssize(result.handle.offsets); ++i) {
      MPI_Offset offset = 0;
      MPI_File_get_byte_offset(file_, etypes(i * HandleState::sample_distance), &offset);
      result.handle.offsets.at(i) = offset;
    }
    put_text(result.hints, Info(file_).lines());
  }

  int64_t cell_size_;
  Type cell_;
  MPI_File file_ = MPI_FILE_NULL;
  int64_t etype_size_ = 1;
};

// Until the harness closes the socket.
void serve(const std::string& socket_path, int cell_size) {
  sockaddr_un address{.sun_family = AF_UNIX};
  socket_path.copy(address.sun_path, sizeof address.sun_path - 1);
  const int harness = ::socket(AF_UNIX, SOCK_STREAM, 0);
  if (::connect(harness, reinterpret_cast<sockaddr*>(&address), sizeof address) != 0) {
    std::perror(socket_path.c_str());
    MPI_Abort(MPI_COMM_WORLD, 2);
  }
  const auto send = [&](const void* data, size_t size) {
    for (const char* rest = static_cast<const char*>(data); size > 0;) {
      const ssize_t sent = ::send(harness, rest, size, MSG_NOSIGNAL);
      if (sent < 0) MPI_Abort(MPI_COMM_WORLD, 2);
      rest += sent;
      size -= sent;
    }
  };
  int number = 0;
  MPI_Comm_rank(MPI_COMM_WORLD, &number);
  send(&number, sizeof number);
  Rank rank(cell_size);
  for (Call call; ::recv(harness, &call, sizeof call, MSG_WAITALL) == sizeof call;) {
    Exchange exchange{call};
    rank.make(exchange);
    send(&exchange.result, sizeof exchange.result);
    send(exchange.buffer.data(), exchange.result.buffer_size);
  }
}

}  // namespace
}  // namespace clf::faults::mpi

int main(int argc, char** argv) {
  MPI_Init(&argc, &argv);
  if (argc != 3) MPI_Abort(MPI_COMM_WORLD, 2);
  clf::faults::mpi::serve(argv[1], std::stoi(argv[2]));
  return MPI_Finalize();
}
