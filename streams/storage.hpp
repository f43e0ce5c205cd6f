// The data file and its side file: opening them, checking that they belong together, and leaving
// them so.
#pragma once

#include "streams/format.hpp"
#include "streams/mpi_file.hpp"
#include "streams/share.hpp"

namespace clf::streams {

struct Opening {
  Access access = Access::read;
  Shape shape;
  MPI_Info hints = MPI_INFO_NULL;
  bool exclusive = false;  // Access::create refuses a file that exists.
};

// Every function is collective, and throws on all ranks or none.
class Storage {
 public:
  Storage(MPI_Comm communicator, const std::string& name, const Opening& opening);

  Group& group() { return group_; }
  MpiFile& data() { return data_; }
  // As it was found, or that of an empty file.
  const Header& header() const { return header_; }
  const Share& share() const { return share_; }
  // Whether the side file says that the file is open. Otherwise the first write has it say so.
  bool is_marked() const { return is_marked_; }

  // What the side file has on this rank's VPs, and perhaps on others. Not collective.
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
  void mark_alone();

  Group group_;
  std::optional<Group> alone_;  // For an update: this rank by itself.
  Opening opening_;
  OwnHints hints_;  // The caller may free those of `opening_`.
  MpiFile data_;
  MpiFile side_;
  Header header_;
  Share share_;
  int64_t side_size_ = 0;
  bool is_marked_ = false;
};

// Collective. Removes a file and its side file, as far as it can.
void remove_files(MPI_Comm communicator, const std::string& name, MPI_Info hints);

}  // namespace clf::streams
