// Makes the same random system calls in a local directory and under the mount.
#include <fcntl.h>
#include <sys/stat.h>

#include <array>
#include <cstring>
#include <functional>
#include <map>
#include <set>

#include "base/descriptor.hpp"
#include "tests/harness/seeded_random.hpp"
#include "tests/tools/mount/mounted.hpp"

namespace clf::harness {
namespace {

namespace fs = std::filesystem;

constexpr size_t slots = 6;

struct Side {
  std::string top;
  std::array<Descriptor, slots> files;
};

// Drawn once, and used on both sides.
struct Operands {
  std::string name;
  std::string second_name;
  std::string link_target;
  size_t slot = 0;
  int flags = 0;
  mode_t mode = 0;
  off_t offset = 0;
  std::string bytes;
  timespec time{};
};

// Few names, so that they collide. None leads out of the directory.
std::string random_name(test::SeededRandom& random) {
  const std::array<std::string, 5> names{"a", "b", "c: é", "d", std::string(255, 'n')};
  std::string path = names[random.below(names.size())];
  while (random.below(3) == 0) path += "/" + names[random.below(3)];
  if (random.below(30) == 0) path += std::array{"/", "/.", "x"}[random.below(3)];
  return path;
}

Operands random_operands(test::SeededRandom& random) {
  Operands drawn{"/" + random_name(random), "/" + random_name(random), random_name(random),
                 random.below(slots)};
  drawn.flags = std::array{O_RDONLY, O_WRONLY, O_RDWR, O_RDWR}[random.below(4)];
  for (const int flag : {O_CREAT, O_CREAT, O_CREAT, O_EXCL, O_TRUNC, O_APPEND, O_NOFOLLOW}) {
    if (random.below(4) == 0) drawn.flags |= flag;
  }
  drawn.mode = static_cast<mode_t>(random.below(02000));
  // Now and then across stripes, and large enough to bypass the page cache.
  drawn.offset = static_cast<off_t>(random.below(random.below(4) == 0 ? 6 << 20 : 10'000));
  const size_t length = random.below(random.below(40) == 0 ? 3 << 19 : 10'000);
  drawn.bytes = random_bytes(length, random.bits());
  drawn.time = {static_cast<time_t>(random.below(1 << 30)),
                static_cast<long>(random.below(1'000'000'000))};
  return drawn;
}

std::string outcome(int64_t result) {
  return result < 0 ? ::strerrorname_np(errno) : std::to_string(result);
}

std::string digest(std::string_view bytes) {
  return fmt::format("{} bytes, hash {}", bytes.size(), std::hash<std::string_view>()(bytes));
}

// Each file system has its own idea of a directory's size and links.
std::string described(const std::function<int(struct stat*)>& call) {
  struct stat status {};
  if (call(&status) != 0) return outcome(-1);
  if (S_ISDIR(status.st_mode)) return fmt::format("{:o} {}", status.st_mode, status.st_nlink > 0);
  return fmt::format("{:o} {} {}", status.st_mode, status.st_nlink, status.st_size);
}

std::string filled(size_t size, const std::function<ssize_t(char*)>& call) {
  std::string bytes(size, '\0');
  const ssize_t length = call(bytes.data());
  return length < 0 ? outcome(length) : digest({bytes.data(), static_cast<size_t>(length)});
}

std::string listed(const std::string& path) {
  std::error_code error;
  std::set<std::string> names;
  for (const auto& entry : fs::directory_iterator(path, error)) {
    names.insert(entry.path().filename().string() + (entry.is_symlink() ? "@" : ""));
  }
  return error ? ::strerrorname_np(error.value()) : "0" + testing::PrintToString(names);
}

struct Call : Operands {
  Call(const Operands& operands, Side& side)
      : Operands(operands),
        first(side.top + name),
        second(side.top + second_name),
        file(side.files[slot]) {}

  const char* path() const { return first.c_str(); }
  int fd() const { return file.get(); }

  std::string first;
  std::string second;
  Descriptor& file;
};

// A slot keeps its file if the open fails. Directories are not kept, as their offsets are opaque.
std::string open_slot(const Call& call) {
  Descriptor file(::open(call.path(), call.flags, call.mode));
  if (!file) return outcome(-1);
  if (!fs::is_directory(call.first)) call.file = std::move(file);
  return "0";
}

std::string set_times(const Call& call) {
  const std::array times{timespec{call.time.tv_sec / 2, 1}, call.time};
  struct stat status {};
  if (::utimensat(AT_FDCWD, call.path(), times.data(), AT_SYMLINK_NOFOLLOW) != 0 ||
      ::lstat(call.path(), &status) != 0) {
    return outcome(-1);
  }
  return fmt::format("{} {}.{}", status.st_atim.tv_sec, status.st_mtim.tv_sec,
                     status.st_mtim.tv_nsec);
}

using Operation = std::string (*)(const Call&);
using C = const Call&;

const std::map<std::string, Operation> operations{
    {"open", open_slot},
    {"open again", open_slot},
    {"utimensat", set_times},
    {"readdir", [](C c) { return listed(c.first); }},
    {"mkdir", [](C c) { return outcome(::mkdir(c.path(), c.mode)); }},
    {"rmdir", [](C c) { return outcome(::rmdir(c.path())); }},
    {"unlink", [](C c) { return outcome(::unlink(c.path())); }},
    {"symlink", [](C c) { return outcome(::symlink(c.link_target.c_str(), c.path())); }},
    {"rename", [](C c) { return outcome(::rename(c.path(), c.second.c_str())); }},
    {"renameat2",
     [](C c) {
       return outcome(
           ::renameat2(AT_FDCWD, c.path(), AT_FDCWD, c.second.c_str(), RENAME_NOREPLACE));
     }},
    {"chmod", [](C c) { return outcome(::chmod(c.path(), c.mode)); }},
    {"fchmod", [](C c) { return outcome(::fchmod(c.fd(), c.mode)); }},
    {"truncate", [](C c) { return outcome(::truncate(c.path(), c.offset)); }},
    {"ftruncate", [](C c) { return outcome(::ftruncate(c.fd(), c.offset)); }},
    {"fallocate", [](C c) { return outcome(::fallocate(c.fd(), 0, 0, c.offset)); }},
    {"lseek", [](C c) { return outcome(::lseek(c.fd(), 0, c.offset % 2 ? SEEK_END : SEEK_SET)); }},
    {"write", [](C c) { return outcome(::write(c.fd(), c.bytes.data(), c.bytes.size())); }},
    {"pwrite",
     [](C c) { return outcome(::pwrite(c.fd(), c.bytes.data(), c.bytes.size(), c.offset)); }},
    {"fsync", [](C c) { return c.offset % 8 ? "left out" : outcome(::fsync(c.fd())); }},
    {"stat", [](C c) { return described([&](auto* status) { return ::stat(c.path(), status); }); }},
    {"lstat",
     [](C c) { return described([&](auto* status) { return ::lstat(c.path(), status); }); }},
    {"fstat", [](C c) { return described([&](auto* status) { return ::fstat(c.fd(), status); }); }},
    {"readlink",
     [](C c) { return filled(999, [&](char* to) { return ::readlink(c.path(), to, 999); }); }},
    {"read",
     [](C c) { return filled(c.offset, [&](char* to) { return ::read(c.fd(), to, c.offset); }); }},
    {"pread",
     [](C c) {
       const size_t size = c.bytes.size();
       return filled(size, [&](char* to) { return ::pread(c.fd(), to, size, c.offset); });
     }},
};

class MountedRandom : public Mounted, public testing::WithParamInterface<int> {};

TEST_P(MountedRandom, CallsGiveTheResultsAndErrorsOfALocalDirectory) {
  Side local{scratch / "local"};
  Side mounted{root};
  fs::create_directory(local.top);
  test::SeededRandom random{std::mt19937_64(GetParam())};
  std::set<std::string> succeeded;
  for (int step = 0; step < 3000; ++step) {
    const auto& [name, operation] =
        *std::next(operations.begin(), static_cast<int>(random.below(operations.size())));
    const Operands operands = random_operands(random);
    const std::string expected = operation({operands, local});
    ASSERT_EQ(operation({operands, mounted}), expected)
        << "step " << step << ": " << name << " " << operands.name << " " << operands.second_name
        << ", slot " << operands.slot << ", flags " << operands.flags;
    if (std::isdigit(expected.front())) succeeded.insert(name);
  }
  EXPECT_EQ(succeeded.size(), operations.size());
  EXPECT_THAT(shell(R"(diff -r --no-dereference local "$M")"), prints(""));
}

INSTANTIATE_TEST_SUITE_P(Seeds, MountedRandom, testing::Range(0, 3));

}  // namespace
}  // namespace clf::harness
