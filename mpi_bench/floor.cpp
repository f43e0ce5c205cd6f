#include "mpi_bench/floor.hpp"

#include <fcntl.h>
#include <unistd.h>

#include <array>
#include <boost/core/noncopyable.hpp>
#include <future>

#include "base/descriptor.hpp"
#include "base/page_aligned.hpp"
#include "mpi_bench/page_cache.hpp"

namespace clf::bench {
namespace {

constexpr int64_t call_size = int64_t{1} << 20;

// One thread's file and buffer.
class ThreadFile : boost::noncopyable {
 public:
  ThreadFile(std::string stem, const Content& content)
      : content_(content), stem_(std::move(stem)), buffer_(floor_bytes / 2) {
    create();
    content_.fill(0, buffer_);
  }
  ~ThreadFile() { ::unlink(name_.c_str()); }

  void write(bool sync) {
    move(::pwrite, "write");
    if (sync && ::fsync(file_.get()) != 0) throw system_error("cannot sync " + name_, errno);
  }
  void recreate() {
    if (::unlink(name_.c_str()) != 0) throw system_error("cannot remove " + name_, errno);
    create();
  }
  void blank_buffer() { blank(buffer_); }
  void read() { move(::pread, "read"); }
  void check() const { content_.check(0, buffer_); }

 private:
  void create() {
    name_ = stem_ + "XXXXXX";
    file_ = Descriptor(::mkostemp(name_.data(), O_CLOEXEC));
    if (!file_) throw system_error("cannot create " + stem_ + "*", errno);
  }

  template <typename Call>
  void move(Call call, const std::string& action) {
    for (int64_t done = 0; done < std::ssize(buffer_);) {
      const int64_t size = std::min(call_size, std::ssize(buffer_) - done);
      const ssize_t moved = call(file_.get(), &buffer_[done], size, done);
      if (moved <= 0) throw system_error("cannot " + action + " " + name_, moved < 0 ? errno : EIO);
      done += moved;
    }
  }

  const Content& content_;
  std::string stem_;
  std::string name_;
  PageAligned<std::byte> buffer_;
  Descriptor file_;
};

double time_both(std::array<ThreadFile, 2>& files, const std::function<void(ThreadFile&)>& step) {
  const double start = MPI_Wtime();
  auto other = std::async(std::launch::async, step, std::ref(files[1]));
  step(files[0]);
  other.get();
  return MPI_Wtime() - start;
}

}  // namespace

TrialResult run_floor_trial(MpiJob& job, const std::string& stem, const Conditions& conditions,
                            const Content& content) {
  job.stop_if_interrupted();
  TrialResult result;
  job.on_root([&] {
    std::array<ThreadFile, 2> files{{{stem, content}, {stem, content}}};
    // A warm-up, since a virtual machine is slow to touch fresh memory. Other targets reuse the
    // pages of the file that was deleted last, but here the buffers have taken those.
    time_both(files, [](ThreadFile& file) { file.write(false); });
    for (ThreadFile& file : files) file.recreate();
    result.write.seconds = time_both(files, [&](ThreadFile& file) { file.write(conditions.sync); });
    for (ThreadFile& file : files) file.blank_buffer();
    if (!conditions.cold.empty()) require_evicted(evict(conditions.cold), floor_bytes);
    result.read.seconds = time_both(files, &ThreadFile::read);
    for (const ThreadFile& file : files) file.check();
  });
  result.write.seconds = job.max(result.write.seconds);
  result.read.seconds = job.max(result.read.seconds);
  return result;
}

}  // namespace clf::bench
