#include "tests/faults/mpi/contents.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <utility>

#include "tests/faults/call.hpp"

namespace clf::faults::mpi {

void Contents::write(const std::vector<Write>& writes) {
  for (const Write& write : writes) {
    if (write.fate == Fate::failed || write.cells.empty()) continue;
    if (write.fate == Fate::failed_or_held_back) {
      held_back_ends_.try_emplace(write.rank, 0);
      continue;
    }
    const bool held_back = write.fate == Fate::held_back;
    for (const int cell : write.cells) {
      if (held_back) if_lost_[cell].merge(cells_.at(cell));
      cells_.at(cell).clear();
    }
    int& end = held_back ? held_back_ends_[write.rank] : least_size_;
    end = std::max(end, write.cells.back() + 1);
  }
  for (const Write& write : writes) {
    for (int i = 0; i < std::ssize(write.cells); ++i) {
      cells_.at(write.cells[i]).insert(tag_of(write.call, i));
      most_size_ = std::max(most_size_, write.cells[i] + 1);
    }
  }
}

void Contents::resize(int size) {
  std::fill(cells_.begin() + size, cells_.end(), Tags{0});
  least_size_ = most_size_ = size;
  resize_in_doubt_.reset();
  ends_within_cell_ = false;
}

void Contents::flush() {
  for (const auto& [rank, end] : std::exchange(held_back_ends_, {}))
    least_size_ = std::max(least_size_, end);
  if_lost_.clear();
}

void Contents::lose_held_back() {
  held_back_ends_.clear();
  for (auto& [cell, tags] : std::exchange(if_lost_, {})) cells_.at(cell).merge(tags);
}

// A rank sees its own writes, also those that it holds back.
int Contents::least_size_for(int rank) const {
  const auto own = held_back_ends_.find(rank);
  return std::max(least_size_, own == held_back_ends_.end() ? 0 : own->second);
}

void Contents::measure(const std::vector<int64_t>& bytes) {
  for (int rank = 0; rank < std::ssize(bytes); ++rank) {
    const int64_t least = least_size_for(rank) * cell_size_;
    const int64_t most = most_size_ * cell_size_;
    const bool resized = resize_in_doubt_ && bytes[rank] == *resize_in_doubt_ * cell_size_;
    if (!resized && (bytes[rank] < least || bytes[rank] > most)) {
      throw Violation(fmt::format("size: rank {} finds {} bytes instead of {} to {}", rank,
                                  bytes[rank], least, most));
    }
  }
  // Each rank sends what it holds back before it asks, so only the next measurement is exact.
  if (holds_back()) return flush();
  if (std::ranges::min(bytes) != std::ranges::max(bytes))
    throw Violation(fmt::format("size: the ranks find {} bytes", fmt::join(bytes, ", ")));
  resize(static_cast<int>((bytes[0] + cell_size_ - 1) / cell_size_));
  ends_within_cell_ = bytes[0] % cell_size_ != 0;
}

void Contents::check_cell(int cell, std::span<const uint8_t> bytes, int call) const {
  const Tags& tags = cells_.at(cell);
  for (int64_t i = 0; i < std::ssize(bytes); ++i) {
    if (std::ranges::any_of(tags, [&](int tag) { return byte_of(tag, i) == bytes[i]; })) continue;
    throw Violation(
        fmt::format("data: read #{}: byte {} of cell {} is {}, which no tag of {} gives", call, i,
                    cell, bytes[i], fmt::join(tags, ", ")));
  }
}

void Contents::check_read(int rank, const std::vector<int>& cells, const Exchange& read) const {
  const auto& [call, result, buffer] = read;
  const auto bytes_below = [&](int size) {
    return (std::ranges::lower_bound(cells, size) - cells.begin()) * cell_size_;
  };
  const int64_t least = bytes_below(least_size_for(rank));
  const int64_t most = bytes_below(most_size_);
  if (result.bytes < least || result.bytes > most) {
    throw Violation(fmt::format("data: read #{} has {} bytes instead of {} to {}", call.number,
                                result.bytes, least, most));
  }
  const int64_t stride = call.memory_stride * cell_size_;
  for (int i = 0; i < std::ssize(cells); ++i) {
    const auto place = std::span(buffer).subspan(i * stride, stride);
    const int64_t filled = std::clamp<int64_t>(result.bytes - i * cell_size_, 0, cell_size_);
    check_cell(cells[i], place.first(filled), call.number);
    // Another rank's write-behind may have made the file longer during the read.
    const auto rest = place.subspan(i * cell_size_ < most ? cell_size_ : 0);
    if (std::ranges::count(rest, untouched) != std::ssize(rest))
      throw Violation(fmt::format("data: read #{} has changed bytes beside its own", call.number));
  }
}

}  // namespace clf::faults::mpi
