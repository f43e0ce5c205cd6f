#include "tests/mpi_io/datatype/random_type.hpp"

#include <cstdlib>
#include <numeric>

namespace clf::test {
namespace {

constexpr int64_t most_blocks = 20000;
#ifdef OPEN_MPI
constexpr bool open_mpi = true;
#else
constexpr bool open_mpi = false;
#endif

Counts random_sizes(SeededRandom& random, int64_t elements) {
  Counts sizes(random.between(1, 4));
  for (int64_t& size : sizes) {
    size = random.magnitude(elements);
    elements /= size;
  }
  random.shuffle(sizes);
  return sizes;
}

// One constructor around an element.
class Wrapper {
 public:
  Wrapper(SeededRandom& random, const TypeRules& rules, const Type& element)
      : random_(random), rules_(rules), element_(element), form_(rules.draw_form(random)) {
    int64_t footprint = std::abs(element.extent());
    if (!rules.ascending) {
      footprint =
          std::max({footprint, element.size(), element.data_upper() - element.data_lower()});
    }
    room_ = std::max<int64_t>(rules.span / std::max<int64_t>(footprint, 1), 2);
  }

  Type draw() {
    switch (random_.between(0, 11)) {
      case 0:
        return random_.one_in(3) ? dup(element_) : contiguous(count(room_), element_, form_);
      case 1:
      case 2:
      case 3:
        return strided();
      case 4:
      case 5:
      case 6:
        return listed();
      case 7:
      case 8:
        return mixed();
      case 9:
        return with_new_bounds();
      case 10:
        return part_of_array();
      default:
        return share_of_array();
    }
  }

 private:
  bool unruly(int64_t one_in) { return random_.one_in(one_in) && !rules_.ascending; }
  int64_t count(int64_t most) {
    return random_.one_in(40) && !rules_.plain ? 0 : random_.magnitude(most);
  }
  int64_t length(int64_t most) {
    return random_.one_in(8) && !rules_.plain ? 0 : random_.magnitude(most);
  }
  // From the start of a block of `extent` to that of the next.
  int64_t step(int64_t extent, int64_t grain) {
    const int64_t grains = std::abs(extent) / grain;
    if (unruly(10)) return grain * random_.between(-grains - 1, grains);
    return extent + (random_.one_in(4) ? 0 : grain * random_.magnitude(grains + 2));
  }

  Type strided() {
    const int64_t blocks = count(room_);
    const int64_t block = count(room_ / std::max<int64_t>(blocks, 1));
    const int64_t direction = unruly(5) ? -1 : 1;
    const bool in_bytes = !random_.one_in(2);
    int64_t stride =
        direction * (in_bytes ? step(block * element_.extent(), rules_.grain()) : step(block, 1));
    // Open MPI takes a stride of -1 byte for the element's extent.
    if (open_mpi && stride * (in_bytes ? 1 : element_.extent()) == -1) stride *= 2;
    // Intel MPI packs blocks as contiguous if their length in elements equals the stride in bytes.
    if (in_bytes && stride == block && element_.extent() > 1) stride = -2 * stride;
    return (in_bytes ? hvector : vector)(blocks, block, stride, element_, form_);
  }

  // Where blocks of the given extents start: at random, equally spaced, or with no gap at all.
  Counts place(const Counts& extents, int64_t grain) {
    Counts turns(extents.size());
    std::iota(turns.begin(), turns.end(), 0);
    if (unruly(3)) random_.shuffle(turns);
    const int64_t gap = random_.pick({-1, -1, -1, 0, 2});
    int64_t next = grain * (random_.one_in(2) ? 0 : random_.between(rules_.ascending ? 0 : -9, 5));
    Counts places(extents.size());
    for (const int64_t i : turns) {
      places[i] = next;
      next += gap < 0 ? step(extents[i], grain) : extents[i] + gap * grain;
    }
    return places;
  }

  Type listed() {
    const bool in_bytes = random_.one_in(2);
    const bool equal = random_.one_in(3);
    Counts lengths(count(std::min(room_, most_blocks)));
    const int64_t longest = random_.magnitude(room_ / std::max<int64_t>(std::ssize(lengths), 1));
    for (int64_t& block : lengths) block = equal ? longest : length(longest);
    Counts extents = lengths;
    for (int64_t& extent : extents) extent *= in_bytes ? element_.extent() : 1;
    const Counts places = place(extents, in_bytes ? rules_.grain() : 1);
    if (equal && !random_.one_in(4)) {
      return (in_bytes ? hindexed_block : indexed_block)(longest, places, element_, form_);
    }
    return (in_bytes ? hindexed : indexed)(lengths, places, element_, form_);
  }

  Type mixed() {
    const int64_t fields = count(4);
    TypeRules inner = rules_;
    inner.depth = rules_.plain ? 0 : 1;
    inner.span = rules_.span / 4;
    std::vector<Type> members;
    Counts lengths;
    Counts extents;
    for (int64_t i = 0; i < fields; ++i) {
      Type member = random_.one_in(2) ? element_
                    : unruly(2)       ? random_type(random_, inner)
                                      : random_nesting(random_, inner, element_);
      if (member.extent() < 0) member = element_;
      // MPICH 4.0 divides by zero when it packs a struct that holds a vector of empty blocks.
      if (member.size() == 0) member = contiguous(0, member);
      members.push_back(member);
      lengths.push_back(length(3));
      // Open MPI counts an empty member in the struct's extent, and then packs as if it had not.
      if (open_mpi && member.size() == 0) lengths.back() = 0;
      extents.push_back(lengths.back() * members.back().extent());
    }
    Counts places = place(extents, rules_.grain());
    const int64_t end = fields > 0 ? places.back() + extents.back() : 0;
    const int64_t start = fields > 0 ? places.front() : 0;
    for (int64_t i = 0; i < fields; ++i) places[i] -= members[i].lower();
    Type type = structure(lengths, places, members, form_);
    // In Open MPI a member with bounds of its own sets those of the struct, and so data may lie
    // beyond them.
    const bool spills = type.data_lower() < type.lower() || type.data_upper() > type.upper();
    return rules_.ascending && spills ? resized(start, end - start, type, form_) : type;
  }

  Type with_new_bounds() {
    const int64_t grain = rules_.grain();
    if (unruly(2)) {
      const int64_t grains = std::abs(element_.extent()) / grain + 2;
      return resized(grain * random_.between(-grains, grains),
                     grain * random_.between(-grains, grains), element_, form_);
    }
    const int64_t lower = random_.one_in(2) ? 0 : element_.lower();
    return resized(lower, step(element_.upper() - lower, grain), element_, form_);
  }

  // An array's bounds start at 0, so those of its element must for the data to stay inside.
  Type array_element() const {
    return rules_.ascending && element_.lower() != 0 ? resized(0, element_.upper(), element_)
                                                     : element_;
  }

  Type part_of_array() {
    const Counts sizes = random_sizes(random_, room_);
    Counts lengths;
    Counts starts;
    for (const int64_t size : sizes) {
      lengths.push_back(random_.one_in(4) ? size : random_.between(1, size));
      starts.push_back(random_.between(0, size - lengths.back()));
    }
    const int order = random_.pick({MPI_ORDER_C, MPI_ORDER_FORTRAN});
    return subarray(sizes, lengths, starts, order, array_element(), form_);
  }

  Type share_of_array() {
    if (open_mpi && element_.size() == 0) return element_;  // It refuses such an array.
    if (mpi_packs_darrays_wrongly()) return element_;
    const int processes = random_.pick({1, 2, 2, 3, 4, 6, 12});
    const DealtArray array = random_dealt_array(random_, processes, room_);
    // The later ranks of a small array have nothing.
    const auto rank = static_cast<int>(random_.magnitude(processes) - 1);
    return darray(rank, array.sizes, array.distributions, array.order, array_element(), form_);
  }

  SeededRandom& random_;
  const TypeRules& rules_;
  const Type& element_;
  Form form_;
  int64_t room_;  // How many elements fit the span.
};

Type random_leaf(SeededRandom& random, const TypeRules& rules) {
  if (rules.leaf) return *rules.leaf;
  if (random.one_in(3) && !rules.plain) {
    // MPI_Pack may skip the 6 unused bytes of a long double, so it cannot say where those lie.
    // That of MPICH 5.0.1 takes Fortran's 16-byte numbers for long doubles too.
    const Type& any = random.pick(predefined_types());
    const auto is = [&](const char* name) { return any.text().find(name) != std::string::npos; };
    if (!is("LONG_DOUBLE") && !is("INTEGER16") && !is("REAL16") && !is("COMPLEX32")) return any;
  }
  return Type::predefined(random.pick({MPI_BYTE, MPI_BYTE, MPI_SHORT, MPI_INT, MPI_DOUBLE}));
}

}  // namespace

// Intel MPI's programs are compiled with MPICH's header, so only the library tells.
bool mpi_packs_darrays_wrongly() {
  static const bool intel = [] {
    std::string version(MPI_MAX_LIBRARY_VERSION_STRING, '\0');
    int length = 0;
    MPI_Get_library_version(version.data(), &length);
    return version.starts_with("Intel");
  }();
  return intel;
}

Type random_type(SeededRandom& random, const TypeRules& rules) {
  return random_nesting(random, rules, random_leaf(random, rules));
}

Type random_nesting(SeededRandom& random, const TypeRules& rules, const Type& element) {
  Type type = element;
  TypeRules level = rules;
  const int depth = rules.plain ? std::min(rules.depth, 1) : rules.depth;
  for (int64_t above = random.between(0, depth) - 1; above >= 0; --above) {
    // MPICH 4.0 packs some types that are built on a negative extent wrongly.
    if (type.extent() < 0) break;
    // Leaves room for the levels above, and now and then gives up a level that holds nothing.
    level.span = rules.span >> above;
    const bool may_be_empty = random.one_in(5) && !rules.plain;
    Type wrapped = Wrapper(random, level, type).draw();
    if (wrapped.size() > 0 || may_be_empty) type = std::move(wrapped);
  }
  return type;
}

DealtArray random_dealt_array(SeededRandom& random, int processes, int64_t elements) {
  DealtArray array{.sizes = random_sizes(random, elements)};
  array.order = random.pick({MPI_ORDER_C, MPI_ORDER_FORTRAN});
  array.distributions.resize(array.sizes.size());
  const int64_t last = std::ssize(array.sizes) - 1;
  for (int factor = 2; processes > 1; ++factor) {
    for (; processes % factor == 0; processes /= factor) {
      // The larger of two axes, so that most ranks get something.
      const int64_t one = random.between(0, last);
      const int64_t other = random.between(0, last);
      array.distributions[array.sizes[one] > array.sizes[other] ? one : other].processes *= factor;
    }
  }
  for (int64_t i = 0; i <= last; ++i) {
    auto& [kind, argument, across] = array.distributions[i];
    const int64_t even_share = (array.sizes[i] + across - 1) / across;
    kind = random.pick({MPI_DISTRIBUTE_BLOCK, MPI_DISTRIBUTE_CYCLIC});
    if (across == 1 && random.one_in(2)) {
      kind = MPI_DISTRIBUTE_NONE;
    } else if (!random.one_in(3)) {
      argument = static_cast<int>(kind == MPI_DISTRIBUTE_BLOCK ? even_share + random.between(0, 2)
                                                               : random.magnitude(even_share + 1));
    }
  }
  return array;
}

}  // namespace clf::test
