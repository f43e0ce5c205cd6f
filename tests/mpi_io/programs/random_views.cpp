#include "tests/mpi_io/programs/random_views.hpp"

#include <fmt/core.h>

#include <functional>

#include "tests/mpi_io/datatype/random_type.hpp"

namespace clf::test {
namespace {

// The model of a tile takes eight times its size, on every rank.
constexpr int64_t largest_tile = 1 << 19;

Type random_etype(SeededRandom& random, bool may_have_holes) {
  const Type integer = Type::predefined(MPI_INT);
  switch (random.between(0, may_have_holes ? 8 : 6)) {
    case 0:
    case 1:
    case 2:
      return Type::predefined(random.pick({MPI_SHORT, MPI_INT, MPI_DOUBLE}));
    case 3:
      return contiguous(3, random.one_in(2) ? integer : Type::predefined(MPI_CHAR));
    case 7:
      return Type::predefined(random.pick({MPI_SHORT_INT, MPI_DOUBLE_INT}));
    case 8:
      return vector(2, 1, 2, integer);
    default:
      return Type::predefined(MPI_BYTE);
  }
}

// One type for each owner. They have the same bounds, from 0, and no byte in common.
using Partition = std::vector<Type>;

class Partitioner {
 public:
  Partitioner(SeededRandom& random, const TypeRules& rules, int owners)
      : random_(random), rules_(rules), owners_(owners) {}

  Partition draw(int depth, int64_t span) {
    const int64_t kind = depth > 0 ? random_.between(0, 4) : 0;
    if (kind <= 1) return aligned(dealt(span));
    if (kind <= 3) return aligned(nested(draw(depth - 1, random_.magnitude(span)), span));
    const Partition front = draw(depth - 1, span / 2);
    const Partition back = draw(depth - 1, span / 2);
    return aligned(each([&](int owner) {
      return structure({1, 1}, {0, front[0].extent()}, {front[owner], back[owner]});
    }));
  }

 private:
  Partition each(const std::function<Type(int)>& make) const {
    Partition parts;
    for (int owner = 0; owner < owners_; ++owner) parts.push_back(make(owner));
    return parts;
  }

  Partition aligned(const Partition& parts) {
    int64_t extent = rules_.grain();
    for (const Type& part : parts) {
      if (part.size() > 0) extent = std::max({extent, part.upper(), part.data_upper()});
    }
    if (random_.one_in(4)) extent += rules_.grain() * random_.between(1, 3);
    return each([&](int owner) {
      const Type& part = parts[owner];
      return part.lower() == 0 && part.extent() == extent ? part : resized(0, extent, part);
    });
  }

  Partition nested(const Partition& inner, int64_t span) {
    TypeRules rules = rules_;
    rules.depth = 2;
    rules.span = span;
    const SeededRandom common(random_.bits());
    return each([&](int owner) {
      SeededRandom random = common;
      return inner[owner].size() > 0 ? random_nesting(random, rules, inner[owner]) : inner[owner];
    });
  }

  // Shares out an array of cells, which are etypes or have holes of their own.
  Partition dealt(int64_t span) {
    TypeRules rules = rules_;
    rules.depth = random_.one_in(3) && !rules.plain ? 1 : 0;
    rules.span = random_.magnitude(span / owners_);
    Type cell = random_type(random_, rules);
    if (cell.size() == 0) cell = *rules.leaf;
    if (cell.lower() != 0) cell = resized(0, cell.upper(), cell);
    const int64_t cells = std::max<int64_t>(span / cell.extent(), 2 * owners_);
    const Form form = rules_.draw_form(random_);
    switch (random_.between(0, mpi_packs_darrays_wrongly() ? 1 : 2)) {
      case 0:
        return in_runs(cell, cells, form);
      case 1:
        return in_slabs(cell, cells, form);
      default:
        const DealtArray array = random_dealt_array(random_, owners_, cells);
        return each([&](int owner) {
          return darray(owner, array.sizes, array.distributions, array.order, cell, form);
        });
    }
  }

  Partition in_runs(const Type& cell, int64_t cells, Form form) {
    const int64_t longest = std::max(random_.magnitude(cells / owners_), cells / 5000);
    std::vector<Counts> lengths(owners_);
    std::vector<Counts> places(owners_);
    for (int64_t next = 0; next < cells;) {
      const int64_t owner = random_.between(0, owners_ - 1);
      lengths[owner].push_back(random_.between(rules_.plain ? 1 : 0, longest));
      places[owner].push_back(next);
      next += lengths[owner].back();
    }
    return each([&](int owner) { return indexed(lengths[owner], places[owner], cell, form); });
  }

  // Cuts the middle axis of three, and leaves a margin on the others.
  Partition in_slabs(const Type& cell, int64_t cells, Form form) {
    const int64_t width = random_.magnitude(cells / owners_);
    const int64_t rows = random_.magnitude(cells / owners_ / width);
    const int64_t columns = random_.magnitude(cells / owners_ / width / rows);
    const int64_t margin = random_.one_in(3) ? 1 : 0;
    const int order = random_.pick({MPI_ORDER_C, MPI_ORDER_FORTRAN});
    return each([&](int owner) {
      return subarray({rows + margin, width * owners_, columns + margin}, {rows, width, columns},
                      {margin, width * owner, 0}, order, cell, form);
    });
  }

  SeededRandom& random_;
  const TypeRules& rules_;
  int owners_;
};

// An owner beyond the ranks leaves holes. With one too few, a rank is left with nothing.
std::vector<View> partitioned_views(SeededRandom& random, const TypeRules& rules, int ranks,
                                    int64_t start) {
  const int owners = std::max(ranks + random.pick({-1, 0, 0, 0, 0, 1, 1, 1}), 1);
  Partition parts = Partitioner(random, rules, owners).draw(rules.plain ? 0 : 2, rules.span);
  if (owners < ranks) parts.push_back(contiguous(0, *rules.leaf));
  random.shuffle(parts);
  std::vector<View> views;
  for (int rank = 0; rank < ranks; ++rank) {
    Type& part = parts[rank];
    // The lower bound has no say in where tiles lie, even when it is past the data.
    if (random.one_in(8) && !rules.plain) {
      part = resized(random.between(0, 2) * part.extent(), part.extent(), part);
    }
    views.push_back({start, *rules.leaf, part});
  }
  return views;
}

// One filetype, and a displacement for each rank.
std::vector<View> staggered_views(SeededRandom& random, TypeRules rules, int ranks, int64_t start) {
  rules.span /= ranks;
  const Type share = random_type(random, rules);
  // Unless plain, the data may well lie beyond the filetype's bounds.
  const int64_t step = std::max(rules.plain ? share.upper() : share.extent(), rules.grain());
  const Type filetype = resized(0, step * (ranks + random.between(0, 1)), share);
  std::vector<View> views(ranks, {start, *rules.leaf, filetype});
  for (int rank = 0; rank < ranks; ++rank) views[rank].displacement += rank * step;
  return views;
}

// Blocks that start in order but reach into the next, within a tile or from one to the next.
Type overlapping_filetype(SeededRandom& random, TypeRules rules) {
  const Type& etype = *rules.leaf;
  const int64_t length = random.magnitude(rules.span / rules.grain() / 4);
  const int64_t blocks = random.between(2, 6);
  const int64_t kind = random.between(0, 2);
  if (kind == 0) {
    return resized(0, random.between(1, length) * rules.grain(), contiguous(length + 1, etype));
  }
  Counts lengths;
  Counts places;
  for (int64_t next = 0; std::ssize(places) < blocks; next += random.between(0, length)) {
    lengths.push_back(random.between(1, length));
    places.push_back(next);
  }
  rules.depth = 2;
  return random_nesting(random, rules,
                        kind == 1 ? indexed(lengths, places, etype)
                                  : vector(blocks, length, random.between(0, length - 1), etype));
}

std::vector<View> draw_views(SeededRandom& random, const ViewRules& wanted) {
  const bool overlapping = wanted.sharing == Sharing::overlapping;
  const TypeRules rules{.leaf = random_etype(random, !wanted.plain && !overlapping),
                        .span = 16 + random.magnitude(std::min(wanted.reach, largest_tile)),
                        .depth = 3,
                        .ascending = true,
                        .plain = wanted.plain};
  const auto start = [&] { return random.one_in(3) ? 0 : random.magnitude(wanted.reach / 4); };
  if (wanted.sharing == Sharing::disjoint) {
    return (random.one_in(4) ? staggered_views(random, rules, wanted.ranks, start())
                             : partitioned_views(random, rules, wanted.ranks, start()));
  }
  const bool identical = random.one_in(2);
  std::vector<View> views;
  views.reserve(wanted.ranks);
  for (int rank = 0; rank < wanted.ranks; ++rank) {
    views.push_back(identical && rank > 0 ? views.front()
                                          : View{start(), *rules.leaf,
                                                 overlapping ? overlapping_filetype(random, rules)
                                                             : random_type(random, rules)});
  }
  return views;
}

}  // namespace

int64_t View::offset_of(int64_t index) const {
  return displacement + index / std::ssize(tile) * filetype.extent() + tile[index % tile.size()];
}

int64_t View::index_reaching(int64_t offset, int64_t first) const {
  const int64_t beyond = offset - displacement - std::ranges::max(tile);
  const int64_t tiles_before = std::max<int64_t>(beyond, 0) / filetype.extent();
  int64_t index = std::max(first, tiles_before * std::ssize(tile));
  while (offset_of(index) < offset) ++index;
  return index;
}

std::string View::text() const {
  return fmt::format("displacement {}, etype {}, filetype {}", displacement, etype.text(),
                     filetype.text());
}

std::vector<View> random_views(SeededRandom& random, const ViewRules& rules) {
  while (true) {
    std::vector<View> views = draw_views(random, rules);
    if (!rules.plain || std::ranges::none_of(views, &std::vector<int64_t>::empty, &View::tile)) {
      return views;
    }
  }
}

}  // namespace clf::test
