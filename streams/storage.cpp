#include "streams/storage.hpp"

#include <fmt/format.h>

#include <iterator>

#include "base/warning.hpp"

namespace clf::streams {
namespace {

constexpr const char* side_file_role = "the side file";

std::string text_of(const std::vector<int64_t>& extents) {
  return fmt::format("[{}]", fmt::join(extents, "]["));
}

int64_t side_file_size(const Header& header) {
  int64_t size = header_size(std::ssize(header.extents), std::ssize(header.sections));
  for (const SectionSummary& summary : header.sections) size += summary.size;
  return size;
}

}  // namespace

Storage::Storage(MPI_Comm communicator, const std::string& name, const OpenOptions& options)
    : group_(communicator, name),
      options_(options),
      hints_(options.hints),
      data_(group_, name, "the file"),
      side_(group_, name + std::string(side_file_suffix), side_file_role) {
  agree_on_arguments();
  options.access == Access::create ? create() : open_existing();
}

void Storage::agree_on_arguments() {
  const Shape& shape = options_.shape;
  Vote vote;
  group_.attempt([&] {
    const std::string& name = group_.name();
    if (name.empty() || name.find('\0') != std::string::npos) {
      fail(Code::invalid_argument, "the name is empty or holds a null character");
    }
    if (options_.access == Access::create || !shape.extents.empty()) count_vps(shape.extents);
    if (shape.local_count.value_or(0) < 0) {
      fail(Code::invalid_argument, "the local count is negative");
    }
    const std::string arguments =
        fmt::format("{} {} {} {}", static_cast<int>(options_.access), shape.element_size,
                    shape.local_count.has_value(), name);
    vote.digest.set(checksum(std::as_bytes(std::span(arguments))));
    vote.size.set(checksum(std::as_bytes(std::span(shape.extents))));
  });
  vote = group_.agree(Call::open, vote);
  if (vote.size.differs()) {
    fail(Code::wrong_shape, "{}: the ranks give different shapes", group_.name());
  }
  if (vote.digest.differs()) {
    fail(Code::invalid_argument,
         "{}: the ranks differ in name, access, element size, or whether they give a local count",
         group_.name());
  }
}

// The side file is marked as open before the data file is changed or even created, since a data
// file alone is taken for a plain array. But a name that cannot be a data file is refused first.
void Storage::create() {
  header_.extents = options_.shape.extents;
  header_.segments.vps = count_vps(header_.extents);
  vp_range_ = divide_vps(group_, header_.segments.vps, options_.shape.local_count);
  data_.open(MPI_MODE_RDWR, hints_);
  const bool existed = data_.is_open();
  if (existed && options_.exclusive) group_.set_failure({Code::exists, "the file exists"});
  group_.agree(Call::open);
  mark_open();
  existed ? data_.resize(0) : data_.open(MPI_MODE_RDWR | MPI_MODE_CREATE, hints_);
  group_.agree(Call::open);
}

void Storage::mark_open() {
  side_.open(MPI_MODE_RDWR | MPI_MODE_CREATE, hints_);
  group_.agree(Call::open);
  Vote vote;
  group_.attempt([&] {
    if (group_.rank() != 0) return;
    side_.write(0, encode_open_mark());
    vote.size.set(side_.size());
  });
  side_.sync();
  side_size_ = group_.agree(Call::open, vote).size.max();
  is_marked_ = true;
}

void Storage::open_existing() {
  const int mode = options_.access == Access::read ? MPI_MODE_RDONLY : MPI_MODE_RDWR;
  data_.open(mode, hints_);
  group_.attempt([&] {
    if (!data_.is_open()) fail(Code::not_found, "there is no such file");
  });
  group_.agree(Call::open);
  side_.open(mode, hints_);
  if (side_.is_open()) {
    Bytes bytes;
    group_.attempt([&] {
      if (group_.rank() == 0) bytes = read_header();
    });
    group_.agree(Call::open);
    group_.broadcast(bytes, 0);
    header_ = decode_header(bytes);
    side_size_ = side_file_size(header_);
  } else {
    describe_plain_array();
  }
  const std::vector<int64_t>& wanted = options_.shape.extents;
  if (!wanted.empty() && wanted != header_.extents) {
    fail(Code::wrong_shape, "{}: the file has the shape {}, not {}", group_.name(),
         text_of(header_.extents), text_of(wanted));
  }
  vp_range_ = divide_vps(group_, header_.segments.vps, options_.shape.local_count);
  if (options_.access == Access::read) return;
  // Now, because MPI_COMM_SELF cannot be duplicated while MPI_Finalize closes the file.
  group_.attempt([&] { self_group_.emplace(MPI_COMM_SELF, group_.name()); });
  data_.before_first_write([this] { mark_open_locally(); });
}

// The first write may be an elemental one, so the sync needs a handle that no other rank shares.
void Storage::mark_open_locally() {
  MpiFile side(*self_group_, side_.name(), side_file_role);
  side.open(MPI_MODE_RDWR | MPI_MODE_CREATE, hints_);
  self_group_->attempt([&] { side.write(0, encode_open_mark()); });
  if (side.is_open()) side.sync();
  side.close();
  if (self_group_->failure()) throw Error(*self_group_->failure());
}

// Also checks all that can be checked without the sections.
Bytes Storage::read_header() {
  const int64_t side_size = side_.size();
  const int64_t size = decode_preamble(side_.read(0, std::min(side_size, preamble_size)));
  Bytes bytes = side_.read(0, std::min(side_size, size));
  check_header(bytes);
  const Header header = decode_header(bytes);
  require(side_size >= side_file_size(header), "it ends too early");
  require(side_size == side_file_size(header), "it is too long");
  if (const int64_t found = data_.size(); found != header.data_file_size()) {
    fail(Code::damaged, "the file has {} bytes, but its side file says {}: it was {} or rewritten",
         found, header.data_file_size(),
         found < header.data_file_size() ? "truncated" : "extended");
  }
  if (!header.is_plain_array() &&
      data_.read(header.data_end, trailer_size) != encode_trailer(bytes)) {
    fail(Code::damaged, "the file's end is damaged, or the side file belongs to another file");
  }
  return bytes;
}

void Storage::describe_plain_array() {
  const Shape& shape = options_.shape;
  Vote vote;
  group_.attempt([&] {
    if (group_.rank() != 0) return;
    const int64_t size = data_.size();
    vote.size.set(size);
    if (size >= trailer_size && is_trailer(data_.read(size - trailer_size, trailer_size))) {
      fail(Code::damaged, "the file is not a plain array, and its side file is missing");
    }
    if (shape.extents.empty() || shape.element_size == 0) {
      fail(
          Code::wrong_shape,
          "there is no side file; a plain array opens only as a File that is given its extents and "
          "element size");
    }
    const int64_t vps = count_vps(shape.extents);
    if (shape.element_size > static_cast<size_t>(max_size / vps) ||
        size % (vps * shape.element_size) != 0) {
      fail(Code::wrong_shape,
           "{} bytes are no whole number of arrays {} of {}-byte elements: the shape is wrong, or "
           "the file truncated",
           size, text_of(shape.extents), shape.element_size);
    }
    // Nothing tells another program's array from a stream file that has lost its side file.
    const std::string warning = fmt::format(
        "{} is missing, so the file is taken for {} whole arrays {} of {}-byte elements; neither "
        "that shape nor the data can be checked",
        side_.name(), size / (vps * shape.element_size), text_of(shape.extents),
        shape.element_size);
    warn_once(warning, "clf streams");
  });
  const int64_t size = group_.agree(Call::open, vote).size.max();
  const int64_t vps = count_vps(shape.extents);
  const int64_t block = size == 0 ? 0 : static_cast<int64_t>(shape.element_size);
  header_ = {shape.extents, {vps, block, size / vps}, size, size};
}

Section Storage::load_sections() {
  Section all;
  int64_t offset = header_size(std::ssize(header_.extents), std::ssize(header_.sections));
  int64_t first = 0;
  for (const SectionSummary& summary : header_.sections) {
    if (std::max(first, vp_range_.first) <
        std::min(first + summary.vps, vp_range_.first + vp_range_.count)) {
      const Bytes bytes = side_.read(offset, summary.size);
      check_section(bytes, summary);
      Section section = decode_section(bytes, header_);
      std::ranges::move(section.spans, std::back_inserter(all.spans));
      std::ranges::move(section.superblocks, std::back_inserter(all.superblocks));
    }
    offset += summary.size;
    first += summary.vps;
  }
  return all;
}

void Storage::commit(const Segments& segments, int64_t data_end, const Section& section) {
  Bytes bytes;
  group_.attempt([&] {
    if (vp_range_.count > 0) bytes = encode_section(section);
  });
  Header header{header_.extents, segments, data_end, header_.unchecked_end};
  int64_t offset = header_size(std::ssize(header.extents), group_.size());
  for (const auto [failed, vps, size, sum] : group_.gather(std::array<int64_t, 4>{
           group_.failure() ? 1 : 0, vp_range_.count, std::ssize(bytes), checksum(bytes)})) {
    if (failed != 0) return;
    if (std::ssize(header.sections) < group_.rank()) offset += size;
    header.sections.push_back({vps, size, static_cast<uint32_t>(sum)});
  }
  // The side file of a plain array did not exist at the open: the first write created it.
  if (!side_.is_open()) side_.open(MPI_MODE_RDWR | MPI_MODE_CREATE, hints_);
  // The parts may land in any order: until all have, some checksum fails.
  if (side_size_ > side_file_size(header)) side_.resize(side_file_size(header));
  group_.attempt([&] {
    side_.write(offset, bytes);
    if (group_.rank() != 0) return;
    bytes = encode_header(header);
    if (!header.is_plain_array()) data_.write(data_end, encode_trailer(bytes));
    side_.write(0, bytes);
  });
}

void Storage::close() {
  data_.close();
  side_.close();
}

void remove_files(MPI_Comm communicator, const std::string& name, MPI_Info hints) {
  int rank = 0;
  MPI_Comm_rank(communicator, &rank);
  // The side file goes last, or a leftover data file would be taken for a plain array.
  if (rank == 0 && try_to_remove(name, hints))
    try_to_remove(name + std::string(side_file_suffix), hints);
  MPI_Barrier(communicator);
}

}  // namespace clf::streams
