#include "mpi_io/datatype/contents.hpp"

#include <dlfcn.h>
#include <fmt/core.h>

#include "base/error.hpp"

namespace clf {
namespace {

// The calls of MPI 4, which alone can read a type from a large-count constructor. The library may
// be older or newer than its header was at the build, so they are looked up, and null without it.
struct LargeCountCalls {
  using GetEnvelope = int(MPI_Datatype, MPI_Count*, MPI_Count*, MPI_Count*, MPI_Count*, int*);
  using GetContents = int(MPI_Datatype, MPI_Count, MPI_Count, MPI_Count, MPI_Count, int*, MPI_Aint*,
                          MPI_Count*, MPI_Datatype*);

  GetEnvelope* get_envelope = find<GetEnvelope>("PMPI_Type_get_envelope_c");
  GetContents* get_contents = find<GetContents>("PMPI_Type_get_contents_c");

  template <typename Function>
  static Function* find(const char* name) {
    void* function = dlsym(RTLD_DEFAULT, name);
    dlerror();  // The program must not find our failure.
    return reinterpret_cast<Function*>(function);
  }
};

const LargeCountCalls& large_count_calls() {
  static const LargeCountCalls calls;
  return calls;
}

int read_envelope(MPI_Datatype type, Envelope& envelope) {
  if (auto* const get = large_count_calls().get_envelope) {
    return get(type, &envelope.integers, &envelope.addresses, &envelope.large_counts,
               &envelope.types, &envelope.combiner);
  }
  int integers = 0;
  int addresses = 0;
  int types = 0;
  const int code = PMPI_Type_get_envelope(type, &integers, &addresses, &types, &envelope.combiner);
  envelope.integers = integers;
  envelope.addresses = addresses;
  envelope.types = types;
  return code;
}

// MPI-1's Fortran constructors had combiners of their own. Only MPICH's family still has them.
int modern_combiner(int combiner) {
#ifdef MPICH_VERSION
  if (combiner == MPI_COMBINER_HVECTOR_INTEGER) return MPI_COMBINER_HVECTOR;
  if (combiner == MPI_COMBINER_HINDEXED_INTEGER) return MPI_COMBINER_HINDEXED;
  if (combiner == MPI_COMBINER_STRUCT_INTEGER) return MPI_COMBINER_STRUCT;
#endif
  return combiner;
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
  check_type_call(PMPI_Type_size_x(type, &size), "MPI_Type_size");
  return size;
}

Envelope::Envelope(MPI_Datatype type) {
  // MPI would report this through a communicator's error handler, which aborts by default.
  if (type == MPI_DATATYPE_NULL) {
    throw Error(Code::invalid_argument, "the datatype is MPI_DATATYPE_NULL");
  }
  check_type_call(read_envelope(type, *this), "MPI_Type_get_envelope");
  combiner = modern_combiner(combiner);
}

Contents::Contents(MPI_Datatype type)
    : envelope_(type),
      integers_(envelope_.integers),
      addresses_(envelope_.addresses),
      large_counts_(envelope_.large_counts),
      types_(std::make_unique_for_overwrite<MPI_Datatype[]>(envelope_.types)) {
  auto* const get = large_count_calls().get_contents;
  const int code = get ? get(type, envelope_.integers, envelope_.addresses, envelope_.large_counts,
                             envelope_.types, integers_.data(), addresses_.data(),
                             large_counts_.data(), types_.get())
                       : PMPI_Type_get_contents(type, static_cast<int>(envelope_.integers),
                                                static_cast<int>(envelope_.addresses),
                                                static_cast<int>(envelope_.types), integers_.data(),
                                                addresses_.data(), types_.get());
  check_type_call(code, "MPI_Type_get_contents");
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
