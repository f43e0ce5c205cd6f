// The public File.
#include "streams/session.hpp"

namespace clf::streams {

File::File(MPI_Comm communicator, const std::string& name, Access access, const Shape& shape,
           MPI_Info hints)
    : session_(Session::open(communicator, name, {access, shape, hints})) {}

File::File(File&& other) noexcept = default;

File& File::operator=(File&& other) noexcept {
  File previous(std::move(other));
  session_.swap(previous.session_);
  return *this;
}

File::~File() {
  if (session_) session_->release();
}

void File::write_bytes(ByteSpan buffer, size_t element_size, const Pieces& pieces) {
  session_of(session_).collective([&](Streams& streams) {
    streams.write(buffer.data(), {buffer.size(), element_size, pieces});
  });
}

size_t File::read_bytes(std::span<std::byte> buffer, size_t element_size, const Pieces& pieces,
                        std::span<size_t> counts) {
  return session_of(session_).collective([&](Streams& streams) {
    return streams.read(buffer.data(), {buffer.size(), element_size, pieces}, counts);
  });
}

void File::seek(int64_t offset, From from, Mask active) {
  session_of(session_).collective([&](Streams& streams) {
    streams.seek({offset, {}, from, active});
  });
}

void File::seek_each(std::span<const int64_t> offsets, From from, Mask active) {
  session_of(session_).collective([&](Streams& streams) {
    streams.seek({0, offsets, from, active});
  });
}

void File::close() {
  session_of(session_).close();
}

Stream File::stream(int64_t vp) {
  const VpRange& vp_range = session_of(session_).vp_range();
  if (!vp_range.has(vp)) {
    fail(Code::invalid_argument, "{}: VP {} is not among this rank's {}, which start at {}",
         session_->name(), vp, vp_range.count, vp_range.first);
  }
  return {session_, vp - vp_range.first};
}

const std::vector<int64_t>& File::extents() const {
  return session_of(session_).extents();
}

int64_t File::first_vp() const {
  return session_of(session_).vp_range().first;
}

int64_t File::local_count() const {
  return session_of(session_).vp_range().count;
}

Mode File::mode() const {
  return session_of(session_).mode();
}

}  // namespace clf::streams
