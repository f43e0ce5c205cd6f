// MPI datatypes as values that free themselves and can say how they were made, and what MPI_Pack
// makes of them.
#pragma once

#include <mpi.h>

#include <cstdint>
#include <memory>
#include <string>
#include <vector>

namespace clf::test {

class Type {
 public:
  static Type predefined(MPI_Datatype handle);
  // Commits `handle`, and frees it with the last copy.
  static Type adopt(MPI_Datatype handle, std::string text);

  MPI_Datatype handle() const { return *handle_; }
  const std::string& text() const { return text_; }
  int64_t size() const { return size_; }
  int64_t lower() const { return lower_; }
  int64_t extent() const { return extent_; }
  int64_t upper() const { return lower_ + extent_; }
  // The bounds of the data of `count` elements; both 0 when there is none.
  int64_t data_lower(int64_t count = 1) const;
  int64_t data_upper(int64_t count = 1) const;

 private:
  Type(std::shared_ptr<const MPI_Datatype> handle, std::string text);

  std::shared_ptr<const MPI_Datatype> handle_;
  std::string text_;
  MPI_Count size_ = 0;
  MPI_Count lower_ = 0;
  MPI_Count extent_ = 0;
  MPI_Count true_lower_ = 0;
  MPI_Count true_extent_ = 0;
};

using Counts = std::vector<int64_t>;

// Which of MPI's two constructors of a kind to call: the one that takes int, or its _c twin.
enum class Form { classic, large };

struct Distribution {
  int kind = MPI_DISTRIBUTE_BLOCK;
  int argument = MPI_DISTRIBUTE_DFLT_DARG;
  int processes = 1;
};

Type dup(const Type& old);
Type resized(int64_t lower, int64_t extent, const Type& old, Form form = {});
Type contiguous(int64_t count, const Type& old, Form form = {});
Type vector(int64_t count, int64_t length, int64_t stride, const Type& old, Form form = {});
Type hvector(int64_t count, int64_t length, int64_t stride, const Type& old, Form form = {});
Type indexed(const Counts& lengths, const Counts& places, const Type& old, Form form = {});
Type hindexed(const Counts& lengths, const Counts& places, const Type& old, Form form = {});
Type indexed_block(int64_t length, const Counts& places, const Type& old, Form form = {});
Type hindexed_block(int64_t length, const Counts& places, const Type& old, Form form = {});
Type structure(const Counts& lengths, const Counts& places, const std::vector<Type>& members,
               Form form = {});
Type subarray(const Counts& sizes, const Counts& lengths, const Counts& starts, int order,
              const Type& old, Form form = {});
Type darray(int rank, const Counts& sizes, const std::vector<Distribution>& distributions,
            int order, const Type& old, Form form = {});

// Every predefined type that holds data, three of MPI_Type_create_f90_* among them.
const std::vector<Type>& predefined_types();

// Where MPI_Pack takes each byte of `count` elements from, in its order.
std::vector<int64_t> packed_offsets(const Type& type, int64_t count = 1);

}  // namespace clf::test
