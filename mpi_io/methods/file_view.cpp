#include "mpi_io/methods/file_view.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "base/checked.hpp"
#include "base/text.hpp"
#include "falls_core/cut.hpp"
#include "mpi_io/datatype/external32.hpp"
#include "mpi_io/runtime/errors.hpp"
#include "mpi_io/runtime/front.hpp"

namespace clf {
namespace {

int64_t checked_displacement(int64_t displacement) {
  if (displacement >= 0) return displacement;
  throw MpiError(MPI_ERR_ARG,
                 displacement == MPI_DISPLACEMENT_CURRENT
                     ? "MPI_DISPLACEMENT_CURRENT needs a file opened with MPI_MODE_SEQUENTIAL"
                     : fmt::format("the view's displacement {} is negative", displacement));
}

std::string checked_representation(const char* representation) {
  std::string name = to_lower(representation ? representation : "");
  if (name == "native" || name == "internal" || name == "external32") return name;
  throw MpiError(MPI_ERR_UNSUPPORTED_DATAREP,
                 fmt::format("the data representation \"{}\" is not supported; use native, "
                             "internal or external32",
                             name));
}

}  // namespace

void require_committed(MPI_Datatype type, std::string_view role) {
  if (front::is_committed(type)) return;
  throw MpiError(MPI_ERR_TYPE,
                 fmt::format("the {} is {}", role,
                             type == MPI_DATATYPE_NULL ? "MPI_DATATYPE_NULL" : "not committed"));
}

FileView::FileView(File& file, const ViewArguments& arguments)
    : displacement_(checked_displacement(arguments.displacement)),
      representation_(checked_representation(arguments.representation)),
      external32_(representation_ == "external32"),
      etype_size_(std::max<int64_t>(layout_in_file(arguments.etype, "etype").bytes.size(), 1)),
      filetype_(layout_in_file(arguments.filetype, "filetype")),
      view_(file.make_view(displacement_, filetype_.bytes, filetype_.extent)) {
  if (filetype_.bytes.size() % etype_size_ == 0) return;
  throw Error(Code::invalid_argument,
              fmt::format("the filetype's {} bytes are not a whole number of etypes of {} bytes",
                          filetype_.bytes.size(), etype_size_));
}

TypeLayout FileView::layout_in_file(MPI_Datatype type, std::string_view role) const {
  require_committed(type, role);
  return external32_ ? external_type_of(type).layout : layout_of(type);
}

int64_t FileView::extent_in_file(MPI_Datatype type) const {
  if (type == MPI_DATATYPE_NULL) require_committed(type, "datatype");
  return (external32_ ? external_type_of(type).layout : layout_of(type)).extent;
}

int64_t FileView::view_offset(int64_t position) const {
  if (position >= 0) return checked_mul(position, etype_size_);
  throw Error(Code::invalid_argument, fmt::format("the file position {} is negative", position));
}

int64_t FileView::etypes_in(int64_t bytes) const {
  return bytes / etype_size_ + (bytes % etype_size_ != 0);
}

FallsSet FileView::file_bytes(int64_t view_offset, int64_t length) const {
  if (length == 0) return {};
  const int64_t tile = filetype_.bytes.size();
  const int64_t first = view_offset % tile;
  const int64_t last = checked_add(first, length);
  const int64_t origin =
      checked_add(displacement_, checked_mul(view_offset / tile, filetype_.extent));
  return slice(filetype_.bytes.repeated(origin, filetype_.extent, (last - 1) / tile + 1), first,
               last);
}

}  // namespace clf
