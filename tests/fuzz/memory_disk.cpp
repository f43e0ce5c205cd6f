#include "tests/fuzz/memory_disk.hpp"

#include <algorithm>
#include <array>
#include <cerrno>
#include <map>
#include <vector>

#include "base/error.hpp"
#include "base/mutex.hpp"
#include "falls_core/falls.hpp"
#include "tests/fuzz/target.hpp"

namespace clf::fuzz {
namespace {

constexpr int64_t page_size = 4096;
constexpr int64_t max_stored = 64 * page_size;

struct Contents {
  Mutex mutex;
  std::map<int64_t, std::array<std::byte, page_size>> pages GUARDED_BY(mutex);  // By offset.
  int64_t size GUARDED_BY(mutex) = 0;
  int64_t modified_ns GUARDED_BY(mutex) = 0;
};

void expect_offset(int64_t offset) {
  expect(0 <= offset && offset <= max_offset, "no offset that is out of range reaches the disk");
}

class MemoryFile final : public DiskFile {
 public:
  explicit MemoryFile(std::shared_ptr<Contents> contents) : file_(std::move(contents)) {}

  int64_t read(int64_t offset, std::span<std::byte> data) override {
    expect_offset(offset);
    const MutexLock lock(file_->mutex);
    const int64_t length = std::clamp<int64_t>(file_->size - offset, 0, std::ssize(data));
    for_each_page(offset, length,
                  [&](int64_t page, int64_t within, int64_t done, int64_t count)
                      REQUIRES(file_->mutex) {
                        const auto found = file_->pages.find(page);
                        std::copy_n(&(found == file_->pages.end() ? hole : found->second)[within],
                                    count, &data[done]);
                      });
    return length;
  }

  void write(int64_t offset, ByteSpan data) override {
    expect_offset(offset);
    const MutexLock lock(file_->mutex);
    require_room(stored() + std::ssize(data));
    for_each_page(offset, std::ssize(data),
                  [&](int64_t page, int64_t within, int64_t done, int64_t count)
                      REQUIRES(file_->mutex) {
                        std::copy_n(&data[done], count, &file_->pages[page][within]);
                      });
    file_->size = std::max(file_->size, offset + std::ssize(data));
  }

  State state() override {
    const MutexLock lock(file_->mutex);
    return {file_->size, file_->modified_ns, stored()};
  }

  void resize(int64_t size) override {
    expect_offset(size);
    const MutexLock lock(file_->mutex);
    auto& pages = file_->pages;
    pages.erase(pages.lower_bound(size), pages.end());
    if (const auto last = pages.find(size - size % page_size); last != pages.end())
      std::fill(last->second.begin() + size % page_size, last->second.end(), std::byte{0});
    file_->size = size;
  }

  void require_possible(int64_t size) override { expect_offset(size); }

  void allocate(int64_t size) override {
    expect_offset(size);
    require_room(size);
  }

  void sync() override {}
  void sync_file_system() override {}

  void set_modified(int64_t ns) override {
    const MutexLock lock(file_->mutex);
    file_->modified_ns = ns;
  }

  std::optional<std::pair<int64_t, int64_t>> next_stored(int64_t offset) override {
    expect_offset(offset);
    const MutexLock lock(file_->mutex);
    const auto page = file_->pages.upper_bound(offset - page_size);
    if (offset >= file_->size || page == file_->pages.end()) return std::nullopt;
    return std::pair(std::max(offset, page->first), std::min(page->first + page_size, file_->size));
  }

 private:
  static constexpr std::array<std::byte, page_size> hole{};

  template <typename Visit>
  void for_each_page(int64_t offset, int64_t length, Visit visit) const REQUIRES(file_->mutex) {
    for (int64_t done = 0, count = 0; done < length; done += count) {
      const int64_t within = (offset + done) % page_size;
      count = std::min(page_size - within, length - done);
      visit(offset + done - within, within, done, count);
    }
  }

  static void require_room(int64_t bytes) {
    if (bytes > max_stored) throw system_error("cannot write", ENOSPC);
  }

  int64_t stored() const REQUIRES(file_->mutex) { return std::ssize(file_->pages) * page_size; }

  std::shared_ptr<Contents> file_;
};

// A directory is only the start of its files' paths.
class MemoryDisk final : public Disk {
 public:
  std::unique_ptr<DiskFile> open(const std::string& path) override {
    const MutexLock lock(mutex_);
    const auto found = files_.find(path);
    return found == files_.end() ? nullptr : std::make_unique<MemoryFile>(found->second);
  }

  std::unique_ptr<DiskFile> create(const std::string& path) override {
    const MutexLock lock(mutex_);
    if (files_.contains(path)) throw system_error("cannot create " + path, EEXIST);
    return std::make_unique<MemoryFile>(files_[path] = std::make_shared<Contents>());
  }

  void remove(const std::string& path) override {
    const MutexLock lock(mutex_);
    files_.erase(path);
  }

  void rename(const std::string& from, const std::string& to) override {
    const MutexLock lock(mutex_);
    files_[to] = files_.at(from);
    files_.erase(from);
  }

  void list(const std::string& path, const std::function<bool(std::string_view)>& visit) override {
    std::vector<std::string> names;
    {
      const MutexLock lock(mutex_);
      for (const auto& [name, contents] : files_) {
        if (name.starts_with(path + "/")) names.push_back(name.substr(path.size() + 1));
      }
    }
    for (const std::string& name : names) {
      if (!visit(name)) return;
    }
  }

  void make_directory(const std::string& /*path*/) override {}
  void sync_directory(const std::string& /*path*/) override {}
  Space space(const std::string& /*path*/) override { return {max_stored, max_stored}; }
  uint64_t boot() override { return 1; }

 private:
  Mutex mutex_;
  std::map<std::string, std::shared_ptr<Contents>> files_ GUARDED_BY(mutex_);
};

}  // namespace

std::unique_ptr<Disk> make_memory_disk() {
  return std::make_unique<MemoryDisk>();
}

}  // namespace clf::fuzz
