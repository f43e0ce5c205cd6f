#include <clf.h>
#include <gmock/gmock.h>

#include <algorithm>
#include <random>
#include <span>
#include <sstream>
#include <thread>

#include "tests/harness/service.hpp"

namespace clf::harness {
namespace {

using testing::HasSubstr;

// The errno of a call that failed, or 0.
int error_of(int64_t result) {
  return result < 0 ? errno : 0;
}

int create(const char* path, const std::string& unit = "1M") {
  const std::string hint = "striping_unit=" + unit;
  const char* const hints[] = {hint.c_str(), nullptr};
  const int fd = clf_open_with_hints(path, O_RDWR | O_CREAT | O_EXCL, 0644, hints);
  EXPECT_GE(fd, 0) << clf_error_message();
  return fd;
}

std::string contents(const char* path) {
  std::string bytes(1 << 20, '?');
  const int fd = clf_open(path, O_RDONLY, 0);
  const ssize_t count = clf_read(fd, bytes.data(), bytes.size());
  clf_close(fd);
  return count < 0 ? clf_error_message() : bytes.substr(0, count);
}

struct Libclf : testing::Test {
  explicit Libclf(const std::string& transport = "auto")
      : service({.servers = 3, .transport = transport, .settings = "timeout = 20\nreconnect = 1"}) {
    ::setenv("CLF_CONFIG", service.config_path().c_str(), 1);
  }

  Service service;
};

TEST_F(Libclf, ListsWorkThroughAViewOnAFileWithALayout) {
  const char* const hints[] = {"clf_layout=(0,0,-,1,1,5)", nullptr};
  const int fd = clf_open_with_hints("f", O_RDWR | O_CREAT, 0644, hints);
  clf_attributes attributes{};
  ASSERT_EQ(clf_fstat(fd, &attributes), 0);
  EXPECT_EQ(attributes.striping_factor, 5);
  ASSERT_EQ(clf_write(fd, "............", 12), 12);
  ASSERT_EQ(clf_set_strided_view(fd, 1, 1, 2), 0);
  std::string text = "abcde";
  const iovec memory[] = {{&text[3], 2}, {text.data(), 1}};
  const clf_extent file[] = {{4, 1}, {0, 2}};
  EXPECT_EQ(clf_write_list(fd, memory, 2, file, 2), 3);
  EXPECT_EQ(contents("f"), ".e.a.....d..");
  text = "-----";
  EXPECT_EQ(clf_read_list(fd, memory, 2, file, 2), 3);
  EXPECT_EQ(text, "a--de");
  EXPECT_EQ(error_of(clf_write_list(fd, memory, 1, file, 2)), EINVAL);
  EXPECT_EQ(clf_close(fd), 0);

  const char* const faulty[] = {"clf_layout=(0,2,-,1,2,2)", nullptr};
  EXPECT_EQ(error_of(clf_open_with_hints("g", O_RDWR | O_CREAT, 0644, faulty)), EINVAL);
  EXPECT_THAT(clf_error_message(), HasSubstr("two subfiles have offset 2"));
}

// Applies each random call to a descriptor and to a string, and compares the two.
class ModelledFile {
 public:
  explicit ModelledFile(unsigned seed)
      : random_(seed),
        path_("f" + std::to_string(seed)),
        fd_(create(path_.c_str(), std::to_string(draw(1, 200)))) {}
  ~ModelledFile() {
    EXPECT_EQ(clf_close(fd_), 0);
    EXPECT_EQ(contents(path_.c_str()), bytes_);
  }

  void step() {
    switch (draw(0, 9)) {
      case 0:
        return set_strided_view();
      case 1:
        return set_nested_view();
      case 2:
        return seek();
      case 3:
        return truncate();
      default:
        return transfer(draw(0, 1) == 0, draw(0, 1) == 0);
    }
  }

 private:
  int64_t draw(int64_t least, int64_t greatest) {
    return least + static_cast<int64_t>(random_() % (greatest - least + 1));
  }

  size_t file_offset(int64_t view_offset) const {
    return pattern_[view_offset % pattern_.size()] + view_offset / pattern_.size() * period_;
  }

  void restart_view(int64_t period) {
    pattern_.clear();
    period_ = period;
    position_ = 0;
  }

  void set_strided_view() {
    const int64_t offset = draw(0, 1) * draw(0, 50);
    const int64_t size = draw(1, 20);
    restart_view(size + draw(0, 1) * draw(0, 20));
    for (int64_t i = 0; i < size; ++i) pattern_.push_back(offset + i);
    ASSERT_EQ(clf_set_strided_view(fd_, offset, size, period_), 0) << clf_error_message();
  }

  // Rows dealt out to some processes, and in each row columns dealt out to some more.
  void set_nested_view() {
    const auto cyclic = [&](int64_t block) {
      const int64_t processes = draw(1, 3);
      return clf_pitfalls{0, block - 1, block * processes, draw(1, 3), block, processes};
    };
    const clf_pitfalls columns = cyclic(draw(1, 4));
    clf_pitfalls rows = cyclic(columns.stride * columns.count);
    rows.inner = &columns;
    rows.inner_count = 1;
    const int64_t displacement = draw(0, 50);
    const int64_t process = draw(0, rows.processes * columns.processes - 1);
    restart_view(rows.stride * rows.count + draw(0, 5));
    for (int64_t at = 0; at < rows.stride * rows.count; ++at) {
      const int64_t row_owner = at / rows.distance % rows.processes;
      const int64_t column_owner = at / columns.distance % columns.processes;
      if (row_owner * columns.processes + column_owner == process)
        pattern_.push_back(displacement + at);
    }
    ASSERT_EQ(clf_set_view(fd_, displacement, period_, &rows, 1, process), 0)
        << clf_error_message();
  }

  void seek() {
    int64_t end = 0;
    while (file_offset(end) < bytes_.size()) ++end;
    const std::pair<int, int64_t> origins[] = {
        {SEEK_SET, 0}, {SEEK_CUR, position_}, {SEEK_END, end}};
    const auto [whence, origin] = origins[draw(0, 2)];
    const int64_t offset = draw(-100, 100);
    ASSERT_EQ(clf_lseek(fd_, offset, whence), std::max<int64_t>(origin + offset, -1));
    if (origin + offset >= 0) position_ = origin + offset;
  }

  void truncate() {
    clf_attributes attributes{};
    ASSERT_EQ(clf_fstat(fd_, &attributes), 0);
    ASSERT_EQ(attributes.size, bytes_.size());
    const int64_t size = draw(0, 2000);
    bytes_.resize(size);
    ASSERT_EQ(draw(0, 1) ? clf_ftruncate(fd_, size) : clf_truncate(path_.c_str(), size), 0);
  }

  // With a single piece, the plain form of the call.
  ssize_t call(bool writing, const std::vector<iovec>& pieces, const int64_t* offset) const {
    const int count = static_cast<int>(pieces.size());
    if (count != 1) {
      return offset ? (writing ? clf_pwritev : clf_preadv)(fd_, pieces.data(), count, *offset)
                    : (writing ? clf_writev : clf_readv)(fd_, pieces.data(), count);
    }
    const auto [data, size] = pieces[0];
    if (writing) return offset ? clf_pwrite(fd_, data, size, *offset) : clf_write(fd_, data, size);
    return offset ? clf_pread(fd_, data, size, *offset) : clf_read(fd_, data, size);
  }

  void transfer(bool writing, bool positioned) {
    std::string memory(400, '\0');
    std::ranges::generate(memory, [&] { return static_cast<char>(random_()); });
    std::string expected = memory;
    std::vector<iovec> pieces(draw(0, 1) ? 1 : draw(0, 4));
    for (iovec& piece : pieces) piece = {&memory[draw(0, 299)], static_cast<size_t>(draw(0, 100))};

    const int64_t start = positioned ? draw(0, 500) : position_;
    int64_t count = 0;
    for (const iovec& piece : pieces) {
      char* const twin = &expected[static_cast<char*>(piece.iov_base) - memory.data()];
      for (char& byte : std::span(twin, piece.iov_len)) {
        const size_t at = file_offset(start + count);
        if (!writing && at >= bytes_.size()) break;
        bytes_.resize(std::max(bytes_.size(), at + 1));
        writing ? bytes_[at] = byte : byte = bytes_[at];
        ++count;
      }
    }
    ASSERT_EQ(call(writing, pieces, positioned ? &start : nullptr), count) << clf_error_message();
    ASSERT_EQ(memory, expected);
    if (!positioned) position_ += count;
  }

  std::mt19937 random_;
  std::string path_;
  int fd_;
  std::string bytes_;
  std::vector<int64_t> pattern_{0};  // The file offsets of the view's first period.
  int64_t period_ = 1;
  int64_t position_ = 0;
};

struct LibclfOver : testing::WithParamInterface<std::string>, Libclf {
  LibclfOver() : Libclf(GetParam()) {}
};
INSTANTIATE_TEST_SUITE_P(Transport, LibclfOver, testing::Values("tcp", "ucx"),
                         [](const auto& test) { return test.param; });

TEST_P(LibclfOver, RandomCallsMatchAModel) {
  for (unsigned seed = 0; seed < 10; ++seed) {
    SCOPED_TRACE(seed);
    ModelledFile file(seed);
    for (int step = 0; step < 200; ++step) ASSERT_NO_FATAL_FAILURE(file.step()) << "step " << step;
  }
}

TEST_P(LibclfOver, ThreadsThatShareAPositionNeverOverwriteEachOther) {
  constexpr int record = 10;
  constexpr int records = 50;
  const int fd = create("log", "7");
  std::vector<std::thread> threads;
  for (const char letter : {'a', 'b', 'c', 'd'}) {
    threads.emplace_back([=] {
      const std::string text(record, letter);
      for (int i = 0; i < records; ++i) EXPECT_EQ(clf_write(fd, text.data(), record), record);
      ModelledFile own(letter);
      for (int i = 0; i < 50; ++i) own.step();
    });
  }
  for (std::thread& thread : threads) thread.join();
  const std::string log = contents("log");
  ASSERT_EQ(log.size(), 4 * records * record);
  for (size_t at = 0; at < log.size(); at += record) {
    EXPECT_EQ(log.substr(at, record), std::string(record, log[at]));
    EXPECT_EQ(std::ranges::count(log, log[at]), records * record);
  }
}

TEST_F(Libclf, WorksFromC) {
  const Outcome outcome = run({built("tests/bin/libclf_from_c")},
                              {.environment = {{"CLF_CONFIG", service.config_path()}}});
  EXPECT_EQ(outcome.out, "abABcdCDefEF 12 1\n") << outcome;
}

TEST(LibclfLibrary, ExportsOnlyWhatItsHeaderDeclaresAndNeedsNoMpi) {
  const std::string header = read_file(built("include/clf.h"));
  std::istringstream symbols(run({"nm", "-Dj", "--defined-only", built("lib/libclf.so")}).out);
  int count = 0;
  for (std::string name; symbols >> name; ++count) {
    if (name.starts_with("CLF_")) continue;  // A version of the interface.
    EXPECT_THAT(header, HasSubstr(" " + name.substr(0, name.find('@')) + "("));
  }
  EXPECT_GT(count, 0);
  EXPECT_THAT(run({"ldd", built("lib/libclf.so")}).out,
              testing::AllOf(HasSubstr("libc.so"), testing::Not(HasSubstr("libmpi"))));
}

TEST_F(Libclf, OpenHonoursItsFlagsOrRefusesThem) {
  EXPECT_EQ(error_of(clf_open("f", O_RDONLY, 0)), ENOENT);
  for (const int flags : {O_WRONLY | O_APPEND, O_DIRECT, O_RDONLY | O_TRUNC, O_WRONLY | O_RDWR}) {
    EXPECT_EQ(error_of(clf_open("f", O_CREAT | flags, 0644)), EINVAL);
  }
  char byte = 'x';
  const int writer = clf_open("clf:/f", O_WRONLY | O_CREAT | O_EXCL | O_SYNC | O_CLOEXEC, 0644);
  const int reader = clf_open("/f", O_RDONLY, 0);
  EXPECT_EQ(clf_write(writer, &byte, 1), 1);
  EXPECT_EQ(clf_fsync(reader), 0);
  EXPECT_EQ(error_of(clf_read(writer, &byte, 1)), EBADF);
  EXPECT_EQ(error_of(clf_write(reader, &byte, 1)), EBADF);
  EXPECT_EQ(error_of(clf_ftruncate(reader, 0)), EBADF);
  EXPECT_EQ(error_of(clf_open("f", O_RDWR | O_CREAT | O_EXCL, 0644)), EEXIST);
  EXPECT_EQ(contents("f"), "x");
  EXPECT_EQ(clf_close(clf_open("f", O_WRONLY | O_TRUNC, 0)), 0);
  EXPECT_EQ(contents("f"), "");
  EXPECT_EQ(clf_close(reader), 0);
  EXPECT_EQ(error_of(clf_close(reader)), EBADF);
  EXPECT_EQ(error_of(::close(writer)), EBADF);
}

TEST_F(Libclf, HintsSetTheStripingAndAttributesFollowARename) {
  const char* const hints[] = {"striping_unit=64K", "Striping_Factor = 2", "start_iodevice=2",
                               nullptr};
  const int fd = clf_open_with_hints("f", O_RDWR | O_CREAT, 0640, hints);
  clf_attributes before{};
  ASSERT_EQ(clf_stat("f", &before), 0);
  EXPECT_EQ(before.striping_unit, 65536);
  EXPECT_EQ(before.striping_factor, 2);
  EXPECT_EQ(before.start_iodevice, 2);
  EXPECT_EQ(before.mode, S_IFREG | 0640);

  ASSERT_EQ(clf_rename("f", "clf:g"), 0);
  ASSERT_EQ(clf_pwrite(fd, "x", 1, int64_t{5} << 32), 1);
  clf_attributes by_descriptor{};
  clf_attributes by_name{};
  ASSERT_EQ(clf_fstat(fd, &by_descriptor), 0);
  ASSERT_EQ(clf_stat("g", &by_name), 0);
  EXPECT_EQ(by_descriptor.id, before.id);
  EXPECT_EQ(by_descriptor.size, (int64_t{5} << 32) + 1);
  EXPECT_EQ(by_descriptor.modified_ns, by_name.modified_ns);

  for (const char* bad :
       {"striping_unit", "striping_unit=0", "start_iodevice=3", "stripe_unit=1"}) {
    const char* const list[] = {bad, nullptr};
    EXPECT_EQ(error_of(clf_open_with_hints("h", O_RDWR | O_CREAT, 0644, list)), EINVAL) << bad;
  }
  EXPECT_THAT(clf_error_message(), HasSubstr("did you mean striping_unit?"));
  EXPECT_EQ(error_of(clf_stat("h", &by_name)), ENOENT);
}

TEST_F(Libclf, BadArgumentsChangeNeitherViewNorPosition) {
  const int fd = create("f");
  ASSERT_EQ(clf_set_strided_view(fd, 1, 1, 2), 0);
  ASSERT_EQ(clf_write(fd, "a", 1), 1);
  const clf_pitfalls twice[] = {{0, 3, 0, 1}, {2, 5, 0, 1}};
  clf_pitfalls endless{0, 3, 0, 1};
  endless.inner = &endless;
  endless.inner_count = 1;
  EXPECT_EQ(error_of(clf_set_view(fd, 0, 8, twice, 2, 0)), EINVAL);
  EXPECT_EQ(error_of(clf_set_view(fd, 0, 8, twice, 1, 1)), EINVAL);
  EXPECT_EQ(error_of(clf_set_view(fd, 0, 8, &endless, 1, 0)), EINVAL);
  EXPECT_EQ(error_of(clf_set_view(fd, 0, 8, nullptr, 0, 0)), EINVAL);
  EXPECT_EQ(error_of(clf_set_strided_view(fd, -1, 1, 2)), EINVAL);
  EXPECT_EQ(error_of(clf_set_strided_view(fd, 0, 0, 2)), EINVAL);
  EXPECT_EQ(error_of(clf_set_strided_view(fd, 0, 3, 2)), EINVAL);
  EXPECT_EQ(error_of(clf_pwrite(fd, "x", 1, -1)), EINVAL);
  EXPECT_EQ(error_of(clf_pwrite(fd, "x", 1, INT64_MAX - 1)), EOVERFLOW);
  EXPECT_EQ(error_of(clf_write(fd, nullptr, 1)), EINVAL);
  EXPECT_EQ(error_of(clf_write(fd, "x", SIZE_MAX)), EINVAL);
  EXPECT_EQ(error_of(clf_writev(fd, nullptr, -1)), EINVAL);
  EXPECT_EQ(error_of(clf_lseek(fd, INT64_MAX, SEEK_CUR)), EOVERFLOW);
  EXPECT_EQ(error_of(clf_lseek(fd, 0, SEEK_HOLE)), EINVAL);
  EXPECT_EQ(error_of(clf_ftruncate(fd, -1)), EINVAL);
  EXPECT_EQ(error_of(clf_open(nullptr, O_RDONLY, 0)), EINVAL);
  ASSERT_EQ(clf_write(fd, "b", 1), 1);
  EXPECT_EQ(contents("f"), std::string("\0a\0b", 4));
}

TEST_F(Libclf, NamesBehaveAsInPosix) {
  ASSERT_EQ(clf_mkdir("d", 0750), 0);
  ASSERT_EQ(clf_mkdir("clf:/d/sub", 0750), 0);
  const int fd = create("d/file");
  EXPECT_EQ(error_of(clf_mkdir("d", 0750)), EEXIST);
  EXPECT_EQ(error_of(clf_mkdir("x/y", 0750)), ENOENT);
  EXPECT_EQ(error_of(clf_open("", O_RDONLY, 0)), ENOENT);
  EXPECT_EQ(error_of(clf_open("d", O_RDWR, 0)), EISDIR);
  EXPECT_EQ(error_of(clf_unlink("d")), EISDIR);
  EXPECT_EQ(error_of(clf_rmdir("d")), ENOTEMPTY);
  EXPECT_EQ(error_of(clf_rename("d", "d/sub/d")), EINVAL);
  EXPECT_EQ(clf_opendir("d/file"), nullptr);
  EXPECT_EQ(errno, ENOTDIR);

  errno = 0;
  clf_dir* const directory = clf_opendir("d");
  std::vector<std::pair<std::string, uint32_t>> entries;
  while (const clf_dirent* entry = clf_readdir(directory))
    entries.emplace_back(entry->name, entry->mode);
  EXPECT_EQ(errno, 0);
  EXPECT_EQ(clf_closedir(directory), 0);
  EXPECT_EQ(entries, (decltype(entries){{"file", S_IFREG | 0644}, {"sub", S_IFDIR | 0750}}));

  EXPECT_EQ(clf_unlink("d/file"), 0);
  EXPECT_EQ(error_of(clf_write(fd, "x", 1)), ESTALE);
  EXPECT_EQ(clf_rmdir("d/sub"), 0);
  EXPECT_EQ(clf_rmdir("d"), 0);
}

TEST_F(Libclf, EachThreadHasItsOwnMessageWhichNamesTheCause) {
  EXPECT_EQ(error_of(clf_unlink("mine")), ENOENT);
  std::thread([&] {
    EXPECT_STREQ(clf_error_message(), "");
    service.stop();
    EXPECT_EQ(error_of(clf_unlink("other")), ENOTCONN);
    EXPECT_THAT(clf_error_message(), HasSubstr("metadata manager"));
    ::unsetenv("CLF_CONFIG");
    EXPECT_EQ(error_of(clf_unlink("other")), ENOTCONN);
    EXPECT_THAT(clf_error_message(), HasSubstr("CLF_CONFIG"));
  }).join();
  EXPECT_THAT(clf_error_message(), HasSubstr("mine"));
}

}  // namespace
}  // namespace clf::harness
