// The data file and its side file: opening them, checking that they match, and committing changes.
#pragma once

#include "streams/format.hpp"
#include "streams/mpi_file.hpp"
#include "streams/vp_range.hpp"

namespace clf::streams {

struct OpenOptions {
  Access access = Access::read;
  Shape shape;
  MPI_Info hints = MPI_INFO_NULL;
  bool exclusive = false;  // Access::create refuses a file that exists.
};

// Every function is collective, and throws on all ranks or none.
class Storage {
 public:
  Storage(MPI_Comm communicator, const std::string& name, const OpenOptions& options);

  ErrorPropagatingGroup& group() { return group_; }
  MpiFile& data() { return data_; }
  // The header at the time of the open, or that of an empty file.
  const Header& header() const { return header_; }
  const VpRange& vp_range() const { return vp_range_; }
  // Whether the side file has the mark that says "open". If not, the first write puts it there.
  bool is_marked() const { return is_marked_; }

  // Reads and joins the sections that cover any of this rank's VPs. Not collective.
  Section load_sections();
  // Writes the side file for the data that all ranks have written. A failure stays with the group.
  void commit(const Segments& segments, int64_t data_end, const Section& section);
  void close();

 private:
  void agree_on_arguments();
  void create();
  void open_existing();
  Bytes read_header();
  void describe_plain_array();
  void mark_open();
  void mark_open_locally();

  ErrorPropagatingGroup group_;
  std::optional<ErrorPropagatingGroup> self_group_;  // For an update: this rank by itself.
  OpenOptions options_;
  InfoCopy hints_;  // A copy, since the caller may free `options_.hints`.
  MpiFile data_;
  MpiFile side_;
  Header header_;
  VpRange vp_range_;
  int64_t side_size_ = 0;
  bool is_marked_ = false;
};

// Collective. Removes a file and its side file, as far as it can.
void remove_files(MPI_Comm communicator, const std::string& name, MPI_Info hints);

}  // namespace clf::streams
