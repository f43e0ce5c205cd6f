// Owns an MPI datatype.
#pragma once

#include <mpi.h>

#include <utility>

namespace clf::bench {

class Datatype {
 public:
  // MPI_BYTE.
  Datatype() = default;
  // Calls an MPI_Type_ constructor with all its arguments but the last, and commits the result.
  template <typename Constructor, typename... Arguments>
  explicit Datatype(Constructor construct, const Arguments&... arguments) {
    construct(arguments..., &type_);
    MPI_Type_commit(&type_);
  }
  Datatype(Datatype&& other) noexcept : type_(std::exchange(other.type_, MPI_BYTE)) {}
  ~Datatype() {
    if (type_ != MPI_BYTE) MPI_Type_free(&type_);
  }

  operator MPI_Datatype() const { return type_; }

 private:
  MPI_Datatype type_ = MPI_BYTE;
};

}  // namespace clf::bench
