// Derives a description of a datatype from those of its parts, once for each type.
#pragma once

#include <mpi.h>

#include <deque>
#include <memory>
#include <optional>
#include <unordered_map>

#include "base/mutex.hpp"
#include "mpi_io/datatype/contents.hpp"

namespace clf {

// Descriptions are kept on their types as attributes, so that each is freed with its type. Safe for
// any number of threads. It must never be destroyed: files are written from exit handlers too.
template <typename Description>
class Descriptions {
 public:
  using Parts = std::unordered_map<MPI_Datatype, Description>;
  using OfPredefined = Description(MPI_Datatype type);
  // `parts` holds every one of contents.types().
  using OfDerived = Description(MPI_Datatype type, Contents& contents, const Parts& parts);

  Descriptions(OfPredefined* of_predefined, OfDerived* of_derived)
      : of_predefined_(of_predefined), of_derived_(of_derived) {
    check_type_call(PMPI_Type_create_keyval(MPI_TYPE_NULL_COPY_FN, drop, &key_, nullptr),
                    "MPI_Type_create_keyval");
  }

  // Programs build types by wrapping one in a loop, to any depth, so the stack is on the heap.
  Description of(MPI_Datatype type) {
    if (std::optional<Description> description = known(type)) return std::move(*description);
    std::deque<Unfinished> stack;
    stack.emplace_back(type);
    while (true) {
      Unfinished& top = stack.back();
      if (const auto part = missing_part(top)) {
        stack.emplace_back(*part);
        continue;
      }
      Description description = keep(top.type, of_derived_(top.type, top.contents, top.parts));
      stack.pop_back();
      if (stack.empty()) return description;
    }
  }

 private:
  struct Unfinished {
    explicit Unfinished(MPI_Datatype derived) : type(derived), contents(derived) {}

    MPI_Datatype type;
    Contents contents;
    Parts parts;
    size_t next = 0;
  };

  // The next of a type's parts that has to be described before the type can be.
  std::optional<MPI_Datatype> missing_part(Unfinished& whole) {
    const std::span<const MPI_Datatype> types = whole.contents.types();
    for (size_t& i = whole.next; i < types.size(); ++i) {
      if ((i > 0 && types[i] == types[i - 1]) || whole.parts.contains(types[i])) continue;
      std::optional<Description> description = known(types[i]);
      if (!description) return types[i];
      whole.parts.emplace(types[i], std::move(*description));
    }
    return std::nullopt;
  }

  std::optional<Description> known(MPI_Datatype type) {
    if (Envelope(type).predefined()) return of_predefined_(type);
    const MutexLock lock(mutex_);
    const Description* kept = attribute(type);
    return kept ? std::optional(*kept) : std::nullopt;
  }

  // Returns the description that is kept, which is another thread's if that one came first.
  Description keep(MPI_Datatype type, Description description) {
    const MutexLock lock(mutex_);
    if (const Description* kept = attribute(type)) return *kept;
    auto owned = std::make_unique<Description>(std::move(description));
    check_type_call(PMPI_Type_set_attr(type, key_, owned.get()), "MPI_Type_set_attr");
    return *owned.release();
  }

  const Description* attribute(MPI_Datatype type) const REQUIRES(mutex_) {
    void* description = nullptr;
    int found = 0;
    check_type_call(PMPI_Type_get_attr(type, key_, &description, &found), "MPI_Type_get_attr");
    return found ? static_cast<const Description*>(description) : nullptr;
  }

  static int drop(MPI_Datatype, int, void* description, void*) {
    delete static_cast<Description*>(description);
    return MPI_SUCCESS;
  }

  OfPredefined* of_predefined_;
  OfDerived* of_derived_;
  Mutex mutex_;  // Guards the attributes with this key.
  int key_ = MPI_KEYVAL_INVALID;
};

}  // namespace clf
