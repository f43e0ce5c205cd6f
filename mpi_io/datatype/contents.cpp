#include "mpi_io/datatype/contents.hpp"

#include <fmt/core.h>

#include "base/error.hpp"

namespace clf {
namespace {

int read_envelope(MPI_Datatype type, Envelope& envelope) {
  return PMPI_Type_get_envelope_c(type, &envelope.integers, &envelope.addresses,
                                  &envelope.large_counts, &envelope.types, &envelope.combiner);
}

}  // namespace

void check_type_call(int status, const char* call) {
  if (status == MPI_SUCCESS) return;
  char text[MPI_MAX_ERROR_STRING] = "";
  int length = 0;
  PMPI_Error_string(status, text, &length);
  throw Error(Code::invalid_argument, fmt::format("cannot read a datatype: {}: {}", call, text));
}

int64_t size_of(MPI_Datatype type) {
  MPI_Count size = 0;
  check_type_call(PMPI_Type_size_c(type, &size), "MPI_Type_size");
  return size;
}

Envelope::Envelope(MPI_Datatype type) {
  // MPI would report this through a communicator's error handler, which aborts by default.
  if (type == MPI_DATATYPE_NULL) {
    throw Error(Code::invalid_argument, "the datatype is MPI_DATATYPE_NULL");
  }
  check_type_call(read_envelope(type, *this), "MPI_Type_get_envelope");
}

Contents::Contents(MPI_Datatype type)
    : envelope_(type),
      integers_(envelope_.integers),
      addresses_(envelope_.addresses),
      large_counts_(envelope_.large_counts),
      types_(std::make_unique_for_overwrite<MPI_Datatype[]>(envelope_.types)) {
  check_type_call(
      PMPI_Type_get_contents_c(type, envelope_.integers, envelope_.addresses,
                               envelope_.large_counts, envelope_.types, integers_.data(),
                               addresses_.data(), large_counts_.data(), types_.get()),
      "MPI_Type_get_contents");
}

Contents::~Contents() {
  // A long struct mostly repeats one type, which is then asked about once.
  MPI_Datatype previous = MPI_DATATYPE_NULL;
  Envelope envelope = envelope_;
  for (MPI_Datatype type : types()) {
    if (type != previous && read_envelope(type, envelope) != MPI_SUCCESS) continue;
    previous = type;
    if (!envelope.predefined()) PMPI_Type_free(&type);
  }
}

void Contents::throw_too_few() {
  throw Error(Code::unsupported, "MPI lists fewer arguments for a datatype than its combiner has");
}

}  // namespace clf
