// Asks MPI how a datatype was made. The large-count constructors read the same as the others.
#pragma once

#include <mpi.h>

#include <boost/core/noncopyable.hpp>
#include <cstdint>
#include <cstring>
#include <memory>
#include <span>

namespace clf {

// Throws unless `status`, which the MPI function `call` returned, is MPI_SUCCESS.
void check_type_call(int status, const char* call);

int64_t size_of(MPI_Datatype type);

struct Envelope {
  explicit Envelope(MPI_Datatype type);

  // Such a type has no parts and is never freed.
  bool predefined() const {
    return combiner == MPI_COMBINER_NAMED || combiner == MPI_COMBINER_F90_REAL ||
           combiner == MPI_COMBINER_F90_COMPLEX || combiner == MPI_COMBINER_F90_INTEGER;
  }

  int combiner = MPI_COMBINER_NAMED;
  MPI_Count integers = 0;
  MPI_Count addresses = 0;
  MPI_Count large_counts = 0;
  MPI_Count types = 0;
};

// An array argument of a constructor, read in place whichever width MPI gave it.
class Numbers {
 public:
  template <typename Number>
  explicit Numbers(const Number* first)
      : first_(reinterpret_cast<const char*>(first)), wide_(sizeof(Number) == sizeof(int64_t)) {
    static_assert(sizeof(Number) == sizeof(int32_t) || sizeof(Number) == sizeof(int64_t));
  }

  int64_t operator[](int64_t i) const { return wide_ ? load<int64_t>(i) : load<int32_t>(i); }

 private:
  template <typename Number>
  int64_t load(int64_t i) const {
    Number number;
    std::memcpy(&number, first_ + i * sizeof number, sizeof number);
    return number;
  }

  const char* first_;
  bool wide_;
};

// The arguments with which a derived type was made. It owns the handles in types().
class Contents : boost::noncopyable {
 public:
  explicit Contents(MPI_Datatype type);
  ~Contents();

  int combiner() const { return envelope_.combiner; }
  std::span<const MPI_Datatype> types() const {
    return {types_.get(), static_cast<size_t>(envelope_.types)};
  }

  // These consume the numeric arguments, and are called in the order of the constructor's own.
  // Integers are int in both of its forms. Counts are int and addresses MPI_Aint in the classic
  // form, and both are MPI_Count in the large one.
  Numbers take_integers(int64_t n) { return integers_.take(n); }
  Numbers take_counts(int64_t n) { return large() ? large_counts_.take(n) : integers_.take(n); }
  Numbers take_addresses(int64_t n) { return large() ? large_counts_.take(n) : addresses_.take(n); }
  int64_t take_integer() { return take_integers(1)[0]; }
  int64_t take_count() { return take_counts(1)[0]; }
  int64_t take_address() { return take_addresses(1)[0]; }
  // Makes all arguments available again.
  void rewind() {
    integers_.rewind();
    addresses_.rewind();
    large_counts_.rewind();
  }

 private:
  template <typename Number>
  class Queue {
   public:
    explicit Queue(MPI_Count size)
        : numbers_(size > 0 ? std::make_unique_for_overwrite<Number[]>(size) : nullptr),
          size_(size) {}
    Number* data() { return numbers_.get(); }
    void rewind() { taken_ = 0; }
    Numbers take(int64_t n) {
      if (n < 0 || n > size_ - taken_) throw_too_few();
      taken_ += n;
      return Numbers(data() + (taken_ - n));
    }

   private:
    std::unique_ptr<Number[]> numbers_;
    int64_t size_;
    int64_t taken_ = 0;
  };

  [[noreturn]] static void throw_too_few();
  bool large() const { return envelope_.large_counts > 0; }

  Envelope envelope_;
  Queue<int> integers_;
  Queue<MPI_Aint> addresses_;
  Queue<MPI_Count> large_counts_;
  std::unique_ptr<MPI_Datatype[]> types_;
};

}  // namespace clf
