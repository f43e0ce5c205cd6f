// A view in MPI's terms: etypes, a filetype and a data representation around the client's View.
#pragma once

#include <mpi.h>

#include <cstdint>
#include <string>
#include <string_view>

#include "mpi_io/datatype/convert.hpp"
#include "storage_service/client/file.hpp"

namespace clf {

// The arguments of MPI_File_set_view.
struct ViewArguments {
  int64_t displacement = 0;
  MPI_Datatype etype = MPI_BYTE;
  MPI_Datatype filetype = MPI_BYTE;
  const char* representation = "native";
};

// Positions count etypes and view offsets count bytes. Keeps none of MPI's handles.
class FileView {
 public:
  // Checks the arguments. Contacts nobody.
  FileView(File& file, const ViewArguments& arguments);

  const View& view() const { return view_; }
  bool empty() const { return filetype_.bytes.empty(); }
  bool has_gaps() const { return filetype_.bytes.size() < filetype_.extent; }
  int64_t displacement() const { return displacement_; }
  const std::string& representation() const { return representation_; }
  bool external32() const { return external32_; }
  int64_t etype_size() const { return etype_size_; }  // At least 1.

  // What `type` is in the file. `role` names it in an error.
  TypeLayout layout_in_file(MPI_Datatype type, std::string_view role) const;
  // For MPI_File_get_type_extent. The type need not be committed.
  int64_t extent_in_file(MPI_Datatype type) const;
  // Throws if `position` is negative or too large.
  int64_t view_offset(int64_t position) const;
  int64_t file_offset(int64_t position) const {
    return view_.to_file_offset(view_offset(position));
  }
  // The etypes that hold the first `bytes` bytes, the last of them perhaps in part.
  int64_t etypes_in(int64_t bytes) const;
  // Where `length` bytes from `view_offset` on lie in the file.
  FallsSet file_bytes(int64_t view_offset, int64_t length) const;

 private:
  int64_t displacement_;
  std::string representation_;
  bool external32_;
  int64_t etype_size_;
  TypeLayout filetype_;
  View view_;
};

void require_committed(MPI_Datatype type, std::string_view role);

}  // namespace clf
