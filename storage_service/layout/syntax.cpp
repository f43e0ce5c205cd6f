#include "storage_service/layout/syntax.hpp"

#include <utility>

#include "base/checked.hpp"
#include "falls_core/builder.hpp"
#include "falls_core/pitfalls.hpp"
#include "storage_service/protocol/records.hpp"

namespace clf {
namespace {

std::vector<Pitfalls> parse_set(Scanner& text, int depth);

// A stride or distance, which "-" leaves out where there is only one block or process.
int64_t parse_step(Scanner& text) {
  return text.accept("-") ? 0 : text.number(0);
}

// After its opening bracket.
Pitfalls parse_family(Scanner& text, int depth) {
  Pitfalls family;
  family.left = text.number(0);
  text.expect(",");
  family.right = text.number(0);
  text.expect(",");
  family.stride = parse_step(text);
  text.expect(",");
  family.count = text.number(1);
  bool more = text.accept(",");
  if (more && !text.is_next("{")) {
    family.distance = parse_step(text);
    text.expect(",");
    family.processes = text.number(1);
    more = text.accept(",");
  }
  if (more) family.inner = parse_set(text, depth + 1);
  text.expect(")");
  return family;
}

std::vector<Pitfalls> parse_set(Scanner& text, int depth) {
  if (depth >= FallsSet::max_depth) throw text.expected("less nesting");
  if (text.accept("(")) return {parse_family(text, depth)};
  if (!text.accept("{")) throw text.expected(R"("(" or "{")");
  std::vector<Pitfalls> set;
  while (!text.accept("}")) {
    if (!set.empty()) text.expect(",");
    text.expect("(");
    set.push_back(parse_family(text, depth));
  }
  return set;
}

// One dimension of an array.
struct Dimension {
  int64_t length = 0;
  bool distributed = false;
  bool cyclic = false;
  int64_t block = 0;  // 0: as many as spread the dimension evenly.
  int64_t processes = 1;
};

struct Distribution {
  std::vector<int64_t> shape;
  std::vector<Dimension> dimensions;
  std::vector<int64_t> grid;
  int64_t element_size = 0;
  bool fortran_order = false;
};

std::vector<int64_t> parse_lengths(Scanner& text) {
  std::vector<int64_t> lengths{text.number(1)};
  while (text.accept("x") || text.accept(",")) lengths.push_back(text.number(1));
  return lengths;
}

std::vector<Dimension> parse_dimensions(Scanner& text) {
  const bool bracketed = text.accept("(");
  std::vector<Dimension> dimensions;
  do {
    Dimension& dimension = dimensions.emplace_back();
    if (text.accept("*")) continue;
    dimension.distributed = true;
    dimension.cyclic = text.accept("cyclic");
    if (!dimension.cyclic && !text.accept("block")) throw text.expected("BLOCK, CYCLIC or *");
    dimension.block = dimension.cyclic ? 1 : 0;
    if (text.accept("(")) {
      dimension.block = text.number(1);
      text.expect(")");
    }
  } while (text.accept(","));
  if (bracketed) text.expect(")");
  return dimensions;
}

Distribution parse_fields(Scanner& text) {
  Distribution fields;
  std::vector<std::string_view> seen;
  const auto is_key = [&](std::string_view key) {
    if (!text.accept(key)) return false;
    if (std::ranges::count(seen, key) > 0) {
      throw Error(Code::invalid_argument, fmt::format("{} is given twice", key));
    }
    seen.push_back(key);
    text.expect("=");
    return true;
  };
  for (; !text.at_end(); text.accept(";")) {
    if (is_key("shape")) {
      fields.shape = parse_lengths(text);
    } else if (is_key("element")) {
      fields.element_size = text.number(1);
    } else if (is_key("dist")) {
      fields.dimensions = parse_dimensions(text);
    } else if (is_key("grid")) {
      fields.grid = parse_lengths(text);
    } else if (is_key("order")) {
      fields.fortran_order = text.accept("fortran");
      if (!fields.fortran_order && !text.accept("c")) throw text.expected("C or Fortran");
    } else {
      throw text.expected("a PITFALLS, or one of shape, element, dist, grid and order");
    }
  }
  for (const std::string_view key : {"shape", "element", "dist", "grid"}) {
    if (std::ranges::count(seen, key) == 0) {
      throw Error(Code::invalid_argument, fmt::format("{}= is missing", key));
    }
  }
  return fields;
}

// Matches the lengths and the grid to the dimensions. As in HPF, the grid may leave out those that
// are not distributed.
std::vector<Dimension> complete(const Distribution& fields) {
  std::vector<Dimension> dimensions = fields.dimensions;
  const size_t distributed = std::ranges::count_if(dimensions, &Dimension::distributed);
  const bool full_grid = fields.grid.size() == dimensions.size();
  if (fields.shape.size() != dimensions.size() ||
      (!full_grid && fields.grid.size() != distributed)) {
    throw Error(Code::invalid_argument,
                fmt::format("shape has {} dimensions, dist {} and grid {}", fields.shape.size(),
                            dimensions.size(), fields.grid.size()));
  }
  auto processes = fields.grid.begin();
  for (size_t i = 0; i < dimensions.size(); ++i) {
    Dimension& dimension = dimensions[i];
    dimension.length = fields.shape[i];
    if (full_grid || dimension.distributed) dimension.processes = *processes++;
    const int64_t even = (dimension.length - 1) / dimension.processes + 1;
    dimension.block = std::min(dimension.block == 0 ? even : dimension.block, dimension.length);
    if (!dimension.distributed && dimension.processes > 1) {
      throw Error(Code::invalid_argument,
                  fmt::format("dimension {} is *, so its grid must be 1", i + 1));
    }
    if (!dimension.cyclic && dimension.block < even) {
      throw Error(Code::invalid_argument,
                  fmt::format("the blocks of dimension {} do not cover it", i + 1));
    }
  }
  return dimensions;
}

// The copies of `row`, each `extent` long, that a process has along one dimension.
FallsSet owned(const Dimension& dimension, int64_t process, const FallsSet& row, int64_t extent) {
  const int64_t whole_blocks = dimension.length / dimension.block;
  const int64_t block_extent = dimension.block * extent;
  const int64_t count = (whole_blocks - process + dimension.processes - 1) / dimension.processes;
  FallsBuilder out;
  if (count > 0) {
    out.add_nested(process * block_extent, row.repeated(0, extent, dimension.block),
                   count > 1 ? dimension.processes * block_extent : 0, count);
  }
  if (whole_blocks % dimension.processes == process) {
    out.add_nested(whole_blocks * block_extent, row, extent, dimension.length % dimension.block);
  }
  return out.finish();
}

void check_element_count(int64_t elements) {
  if (elements <= max_subfiles) return;
  throw Error(Code::limit,
              fmt::format("it has {} subfiles, and the limit is {}", elements, max_subfiles));
}

}  // namespace

Period parse_pitfalls(Scanner& text) {
  int64_t length = 0;
  std::vector<FallsSet> elements;
  do {
    const std::vector<Pitfalls> set = parse_set(text, 0);
    const int64_t count = element_count(set);
    check_element_count(checked_add(count, std::ssize(elements)));
    for (int64_t i = 0; i < count; ++i) elements.push_back(element(set, i));
    for (const Pitfalls& family : set) {
      const int64_t reach = checked_add(checked_mul(family.count - 1, family.stride),
                                        checked_mul(family.processes - 1, family.distance));
      length = std::max(length, checked_add(checked_add(family.right, 1), reach));
    }
  } while (text.accept(";") && !text.at_end());
  if (!text.at_end()) throw text.expected(R"(";" or the end)");
  return {std::move(elements), length};
}

// Processes are numbered row by row in either order of storage, as in MPI_Type_create_darray.
Period parse_distribution(Scanner& text) {
  const Distribution fields = parse_fields(text);
  const std::vector<Dimension> dimensions = complete(fields);
  int64_t processes = 1;
  for (const Dimension& dimension : dimensions)
    processes = checked_mul(processes, dimension.processes);
  check_element_count(processes);

  std::vector<FallsSet> elements;
  std::vector<int64_t> place(dimensions.size());
  for (int64_t process = 0; process < processes; ++process) {
    for (int64_t i = std::ssize(dimensions) - 1, rest = process; i >= 0; --i) {
      place[i] = rest % dimensions[i].processes;
      rest /= dimensions[i].processes;
    }
    FallsSet set = FallsSet::segment(0, fields.element_size);
    int64_t extent = fields.element_size;
    for (size_t step = 0; step < dimensions.size(); ++step) {
      const size_t i = fields.fortran_order ? step : dimensions.size() - 1 - step;
      const int64_t next_extent = checked_mul(extent, dimensions[i].length);
      set = owned(dimensions[i], place[i], set, std::exchange(extent, next_extent));
    }
    elements.push_back(std::move(set));
  }
  const int64_t length = std::ranges::max(elements, {}, &FallsSet::upper).upper();
  return {std::move(elements), length};
}

}  // namespace clf
