#include "mpi_bench/page_cache.hpp"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <filesystem>
#include <vector>

#include "base/descriptor.hpp"
#include "base/error.hpp"

namespace clf::bench {
namespace {

namespace fs = std::filesystem;

int64_t evict_file(const fs::path& path) {
  const Descriptor file(::open(path.c_str(), O_RDONLY | O_CLOEXEC));
  if (!file && errno == ENOENT) return 0;
  if (!file) throw system_error("cannot open " + path.string(), errno);
  const off_t size = ::lseek(file.get(), 0, SEEK_END);
  if (size <= 0) return 0;
  ::posix_fadvise(file.get(), 0, 0, POSIX_FADV_DONTNEED);

  const long page = ::sysconf(_SC_PAGESIZE);
  std::vector<unsigned char> resident((size - 1) / page + 1, 1);
  void* const mapped = ::mmap(nullptr, size, PROT_READ, MAP_SHARED, file.get(), 0);
  if (mapped == MAP_FAILED) throw system_error("cannot map " + path.string(), errno);
  ::mincore(mapped, size, resident.data());
  ::munmap(mapped, size);
  return page * std::ranges::count_if(resident, [](int state) { return state % 2 == 0; });
}

}  // namespace

int64_t evict(std::span<const std::string> directories) {
  int64_t evicted = 0;
  for (const std::string& directory : directories) {
    std::error_code failure;
    const fs::recursive_directory_iterator entries(directory, failure);
    if (failure) throw system_error("--cold: cannot list " + directory, failure.value());
    for (const fs::directory_entry& entry : entries) {
      if (entry.is_regular_file(failure)) evicted += evict_file(entry.path());
    }
  }
  return evicted;
}

void require_evicted(int64_t evicted, int64_t size) {
  if (evicted >= size - size / 10) return;
  throw Error(Code::unsupported,
              fmt::format("--cold: only {} of {} bytes left the page cache; the target stores its "
                          "data elsewhere, or in memory",
                          evicted, size));
}

}  // namespace clf::bench
