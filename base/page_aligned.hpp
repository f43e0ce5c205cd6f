// Buffers for the kernel to read files into. On AMD's Zen 3 its copy is several times slower to an
// address just past the start of a page, which is what malloc gives for a large block.
#pragma once

#include <boost/align/aligned_allocator.hpp>
#include <vector>

namespace clf {

template <typename Item>
using PageAligned = std::vector<Item, boost::alignment::aligned_allocator<Item, 4096>>;

}  // namespace clf
