#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/statvfs.h>

#include <csignal>
#include <thread>

#include "base/descriptor.hpp"
#include "tests/harness/mpi.hpp"
#include "tests/tools/mount/mounted.hpp"

namespace clf::harness {
namespace {

namespace fs = std::filesystem;
using testing::HasSubstr;

void make_awkward_tree(const fs::path& top) {
  const fs::path deep = top / "naïve 目录" / "run:1" / std::string(255, 'd');
  fs::create_directories(deep);
  fs::create_directory(top / "empty");
  uint64_t seed = 0;
  for (const char* name : {"a b", " lead", "clf:x", "-n", "line\nend", "back\\slash", "\xff\xfe",
                           "🙂.c", "e\u0301", "\u00e9", "Case", "case"}) {
    ++seed;
    write_file(deep.parent_path() / name, random_bytes(seed * 1000, seed));
  }
  write_file(deep / std::string(255, 'f'), random_bytes(5 * mib + 1, 0));
  write_file(top / "nothing", "");
  fs::create_symlink("naïve 目录/run:1/a b", top / "link");
  fs::create_symlink("/no/such/file", top / "dangling");
  fs::permissions(top / "nothing", fs::perms(0751));
  fs::permissions(top / "empty", fs::perms(01700));
}

TEST_F(Mounted, ATreeSurvivesTarRsyncCpAndMv) {
  make_awkward_tree(scratch / "tree");
  EXPECT_THAT(shell(R"(
    touch -d '1960-01-01 00:00:00.25' tree/nothing
    describe() { (cd "$1"; find . -printf '%p %y %m %T@ %l\0' -type f -printf '%p %s\0' | sort -z); }
    same() { diff -r --no-dereference tree "$1"; cmp <(describe tree) <(describe "$1"); }
    # Otherwise rsync leaves a directory's time alone if it is right to the second.
    rsync() { command rsync --modify-window=-1 "$@"; }
    mkdir "$M/tar" back
    tar -C tree --format=posix -c . | tar -C "$M/tar" -xp; same "$M/tar"
    tar -C "$M/tar" --format=posix -c . | tar -C back -xp; same back
    rsync -a tree/ "$M/rsync"; same "$M/rsync"
    rsync -aic tree/ "$M/rsync"
    rsync -a "$M/rsync/" again; same again
    cp -a "$M/rsync" "$M/cp"; mv "$M/cp" "$M/mv"; same "$M/mv"
    mv "$M/mv" out; same out
    rm -r "$M/tar" "$M/rsync"
    ls -a "$M")"),
              prints(".\n..\n"));
}

TEST_F(Mounted, ALongListingSkipsNoEntryWhileOthersAreRemoved) {
  const int count = 300;
  for (int i = 0; i < count; ++i) fs::create_directory(fmt::format("{}/{:0255}", root, i));
  int removed = 0;
  for (const auto& entry : fs::directory_iterator(root)) removed += fs::remove(entry) ? 1 : 0;
  EXPECT_EQ(removed, count);
}

TEST_F(Mounted, ProgramsRunFromIt) {
  EXPECT_THAT(shell(R"(cp "$BASH" "$M"; "$M/bash" -c 'echo ran')"), prints("ran\n"));
}

TEST_F(Mounted, SharedMappingsReadAndWriteSmallAndLargeFiles) {
  const std::string path = root + "/mapped";
  for (const size_t size : {size_t{5000}, 6 * mib}) {
    std::string expected = random_bytes(size, size);
    write_file(path, expected);
    for (const int protection : {PROT_READ, PROT_READ | PROT_WRITE}) {
      const Descriptor file = open_file(path, protection == PROT_READ ? O_RDONLY : O_RDWR);
      void* mapping = ::mmap(nullptr, size, protection, MAP_SHARED, file.get(), 0);
      ASSERT_NE(mapping, MAP_FAILED);
      EXPECT_TRUE(std::string_view(static_cast<char*>(mapping), size) == expected);
      if (protection != PROT_READ) static_cast<char*>(mapping)[size - 1] = ++expected.back();
      ::munmap(mapping, size);
    }
    ASSERT_THAT(service.clf({"cp", "clf:/mapped", scratch / "copy"}), succeeds());
    EXPECT_TRUE(read_file(scratch / "copy") == expected);
  }
}

TEST_F(Mounted, AWriteThatReturnedIsAtTheServers) {
  const Descriptor file = open_file(root + "/log", O_CREAT | O_WRONLY);
  ASSERT_EQ(::write(file.get(), "seven b", 7), 7);
  EXPECT_EQ(service.counter("bytes_written"), 7);
}

TEST_F(Mounted, TheNextOpenSeesWhatAnotherMountDid) {
  const std::string other = scratch / "other";
  mount(other);
  for (const size_t size : {size_t{100}, size_t{100}, size_t{10}, 5 * mib, 5 * mib, size_t{0}}) {
    const std::string bytes = random_bytes(size, service.counter("requests"));
    // With the same time, only dropping the cache can reveal the change.
    write_file(other + "/file", bytes);
    fs::last_write_time(other + "/file", {});
    EXPECT_EQ(fs::file_size(root + "/file"), size);
    EXPECT_TRUE(read_file(root + "/file") == bytes) << size;
  }
  write_file(other + "/new", "new");
  fs::rename(other + "/new", other + "/file");
  EXPECT_EQ(read_file(root + "/file"), "new");
  fs::remove(other + "/file");
  EXPECT_FALSE(fs::exists(root + "/file"));
}

TEST_F(Mounted, AFileThatAnotherClientRemovesStaysOpen) {
  write_file(root + "/file", "kept");
  const Descriptor file = open_file(root + "/file", O_RDWR);
  ASSERT_THAT(service.clf({"rm", "/file"}), succeeds());
  ASSERT_EQ(::ftruncate(file.get(), 3), 0);
  EXPECT_EQ(read_from(file, 10), "kep");
}

TEST_F(Mounted, AnOpenFileThatAnotherClientMovesAsideIsNotTakenForReplaced) {
  write_file(root + "/log", "old");
  const Descriptor file = open_file(root + "/log", O_RDONLY);
  ASSERT_THAT(service.clf({"mv", "clf:/log", "clf:/log.1"}), succeeds());
  EXPECT_THAT(shell(R"(cd "$M"; touch new; mv new log; chmod 604 log.1; stat -c '%a %h' log.1)"),
              prints("604 1\n"));
}

TEST_F(Mounted, ASequentialReaderSeesWritesJustAheadOfIt) {
  std::string expected = random_bytes(9 * mib + 77, 1);
  write_file(root + "/file", expected);
  const Descriptor reader = open_file(root + "/file", O_RDONLY);
  const Descriptor writer = open_file(root + "/file", O_WRONLY);
  const size_t step = 300'001;
  for (size_t at = 0; at < expected.size(); at += step) {
    if (at / step % 5 == 4) {
      ASSERT_EQ(::pwrite(writer.get(), &++expected[at], 1, static_cast<off_t>(at)), 1);
    }
    ASSERT_TRUE(read_from(reader, step) == expected.substr(at, step)) << at;
  }
  EXPECT_EQ(read_from(reader, step), "");
}

TEST_F(Mounted, ThreadsKeepTheirFilesWhileTheDirectoryIsRenamed) {
  fs::create_directory(root + "/0");
  const Descriptor directory = open_file(root + "/0", O_DIRECTORY);
  const std::string inside = fmt::format("/proc/self/fd/{}/", directory.get());
  std::vector<std::jthread> threads;
  threads.reserve(4);
  for (int thread = 0; thread < 4; ++thread) {
    threads.emplace_back([&, thread] {
      for (int round = 0; round < 50; ++round) {
        const std::string bytes = random_bytes(10'000, 100 * thread + round);
        EXPECT_NO_THROW({
          write_file(inside + std::to_string(thread), bytes);
          EXPECT_TRUE(read_file(inside + std::to_string(thread)) == bytes);
        });
      }
    });
  }
  for (int i = 0; i < 100; ++i) {
    fs::rename(fmt::format("{}/{}", root, i), fmt::format("{}/{}", root, i + 1));
  }
}

TEST_F(Mounted, HolesAreFoundAndTakeNoSpace) {
  const Descriptor file = open_file(root + "/sparse", O_CREAT | O_RDWR);
  const off_t middle = off_t{3} << 30;
  ASSERT_EQ(::pwrite(file.get(), random_bytes(2 * mib, 1).data(), 2 * mib, middle), 2 * mib);
  ASSERT_EQ(::ftruncate(file.get(), 2 * middle), 0);
  EXPECT_EQ(::lseek(file.get(), 0, SEEK_DATA), middle);
  EXPECT_EQ(::lseek(file.get(), middle, SEEK_HOLE), middle + 2 * mib);
  EXPECT_EQ(::lseek(file.get(), middle + 2 * mib, SEEK_DATA), -1);
  EXPECT_EQ(errno, ENXIO);
  struct stat status {};
  ASSERT_EQ(::fstat(file.get(), &status), 0);
  EXPECT_NEAR(static_cast<double>(status.st_blocks * S_BLKSIZE), 2 * mib, mib);
}

TEST_F(Mounted, ServersThatShareADiskCountItOnce) {
  EXPECT_EQ(fs::space(root).capacity, fs::space(scratch.path()).capacity);
}

TEST_F(Mounted, WhatClfLacksIsRefused) {
  write_file(root + "/file", "");
  EXPECT_THAT(shell(R"(ln "$M/file" "$M/hard")"), fails_with("Operation not permitted"));
  EXPECT_THAT(shell(R"(mkfifo "$M/pipe")"), fails_with("Operation not permitted"));
  EXPECT_THAT(shell(R"(truncate -s 4E "$M/file")"), fails_with("File too large"));
  EXPECT_THAT(shell(R"(chown 1 "$M/file")"), fails_with("ownership"));
  EXPECT_THAT(shell(R"(chgrp 1 "$M/file")"), fails_with("group"));
  EXPECT_THAT(shell(R"(chown --reference="$M" "$M/file")"), succeeds());
}

TEST_F(Mounted, ItOutlastsARestartOfTheService) {
  write_file(root + "/file", "before");
  service.stop();
  EXPECT_THAT(shell(R"(cat "$M/file")"), fails_with("Host is down"));
  EXPECT_THAT(shell("cat data/mount-*.log"), prints(HasSubstr("no clf service is running")));
  service.start();
  EXPECT_EQ(read_file(root + "/file"), "before");
}

TEST_F(Mounted, ABadMountPointIsRefused) {
  write_file(scratch / "file", "");
  EXPECT_THAT(service.clf({"mount", scratch / "missing"}), fails_with("No such file"));
  EXPECT_THAT(service.clf({"mount", scratch / "file"}), fails_with("Not a directory"));
  EXPECT_THAT(service.clf({"mount", scratch.path()}), fails_with("is not empty"));
  EXPECT_THAT(service.clf({"mount", root + "/"}), fails_with("is mounted already"));
  EXPECT_THAT(service.clf({"unmount", scratch.path()}), fails_with("clf is not mounted on"));
}

TEST_F(Mounted, MountingNamesAMissingDeviceOrService) {
  ASSERT_THAT(service.clf({"unmount", root}), prints(""));
  EXPECT_THAT(run({"unshare", "-m", "sh", "-c", R"(mount -t tmpfs none /dev && exec "$@")", "sh",
                   built("bin/clf"), "mount", "--data", service.data_directory(), root}),
              fails_with("/dev/fuse: No such file"));
  service.stop();
  EXPECT_THAT(service.clf({"mount", root}), fails_with("no clf service is running"));
  EXPECT_TRUE(fs::is_empty(root));
}

TEST_F(Mounted, AMountInUseIsUnmountedOnlyLazily) {
  write_file(root + "/file", "still there");
  const Descriptor file = open_file(root + "/file", O_RDONLY);
  EXPECT_THAT(service.clf({"unmount", root}), fails_with("has a file open"));
  EXPECT_THAT(service.clf({"unmount", "--lazy", root}), prints(""));
  EXPECT_TRUE(fs::is_empty(root));
  EXPECT_EQ(read_from(file, 100), "still there");
}

TEST_F(Mounted, ASignalUnmountsAndAKilledMountIsNamedAndCleared) {
  ASSERT_THAT(service.clf({"unmount", root}), succeeds());
  for (const int signal : {SIGTERM, SIGKILL}) {
    const auto process = mount_in_foreground();
    write_file(root + "/file", "kept");
    ::kill(process->pid(), signal);
    EXPECT_EQ(process->wait().ok(), signal == SIGTERM);
  }
  EXPECT_THAT(service.clf({"mount", root}), fails_with("whose process has ended"));
  EXPECT_THAT(service.clf({"unmount", root + "/"}), prints(""));
  mount(root);
  EXPECT_EQ(read_file(root + "/file"), "kept");
}

// CLF_CONFIG is unset unless a test says otherwise.
class MountedMpi : public Mounted {
 protected:
  static Outcome touch(const char* action, const std::string& name,
                       const MpiOptions& options = {}) {
    return run_mpi({built("tests/bin/touch_file"), action, name}, options);
  }

  // On 2 ranks, one of which runs `script` first, in a mount namespace of its own.
  Outcome write_after(int rank, const std::string& script, const std::string& name) const {
    const std::string wrapper = fmt::format(
        R"([ "$PMI_RANK" != {} ] || exec unshare -m sh -c '{} && exec "$@"' sh "$@"; exec "$@")",
        rank, script);
    return run_mpi({"sh", "-c", wrapper, "sh", built("tests/bin/touch_file"), "write", name},
                   {.ranks = 2, .environment = {{"M", root}}, .directory = scratch.path()});
  }
};

TEST_F(MountedMpi, APathThatLeadsIntoTheMountReachesTheDriver) {
  ASSERT_THAT(
      shell(R"(mkdir "$M/d"; ln -s "$M/d" into; ln -s into/unborn new; ln -s "$M" "$M/top")"),
      succeeds());
  EXPECT_THAT(touch("write", root + "/absolute", {.ranks = 2}), prints("clf"));
  EXPECT_THAT(touch("write", "../relative", {.directory = root + "/d"}), prints("clf"));
  EXPECT_THAT(touch("write", scratch / "into/../top/linked"), prints("clf"));
  EXPECT_THAT(touch("write", scratch / "new"), prints("clf"));
  EXPECT_THAT(touch("write", root + "/forced", {.environment = {{"ROMIO_FSTYPE_FORCE", "clf:"}}}),
              prints("clf"));
  EXPECT_THAT(shell(R"(cd "$M"; cat absolute relative linked d/unborn forced)"), prints("010000"));
  EXPECT_THAT(touch("write", root + "/missing/file"), fails_with("No such file"));
}

TEST_F(MountedMpi, APathThatLeadsElsewhereIsLeftToRomio) {
  ASSERT_THAT(shell(R"(mkdir "$M 2" "$M/covered"; ln -s "$PWD/local" "$M/out"
                       mount -t tmpfs none "$M/covered")"),
              succeeds());
  for (const char* name : {" 2/file", "/../beside", "/out", "/covered/file"}) {
    EXPECT_THAT(touch("write", root + name), prints("UFS")) << name;
  }
  EXPECT_EQ(service.counter("bytes_written"), 0);
  EXPECT_THAT(touch("write", "ufs:" + root + "/by_request"), prints("UFS"));
  EXPECT_EQ(service.counter("bytes_written"), 1);
}

TEST_F(MountedMpi, DeletingAndExclusiveCreationActOnALinkItself) {
  ASSERT_THAT(shell(R"(echo > "$M/file"; ln -s file "$M/link"; ln -s "$M/file" outer
                       ln -s unborn "$M/dangling")"),
              succeeds());
  EXPECT_THAT(touch("create", root + "/dangling"), fails_with("exists"));
  EXPECT_THAT(touch("delete", root + "/link"), succeeds());
  EXPECT_THAT(touch("delete", scratch / "outer"), succeeds());
  EXPECT_THAT(shell(R"(ls "$M")"), prints("dangling\nfile\n"));
  EXPECT_THAT(touch("delete", root + "/file"), succeeds());
  EXPECT_THAT(touch("delete", root + "/file"), fails_with("clf:/file"));
}

TEST_F(MountedMpi, TheMountAndNotTheEnvironmentNamesTheService) {
  const Service other({.servers = 1});
  EXPECT_THAT(touch("write", root + "/file", {.config_path = other.config_path()}), prints("clf"));
  EXPECT_EQ(read_file(root + "/file"), "0");
  EXPECT_THAT(other.clf({"ls"}), prints(""));
}

TEST_F(MountedMpi, ABindMountOfADirectoryLeadsToThatDirectory) {
  ASSERT_THAT(shell(R"(mkdir "$M/d" part; mount --bind "$M/d" part)"), succeeds());
  EXPECT_THAT(touch("write", scratch / "part/file"), prints("clf"));
  EXPECT_THAT(shell(R"(umount part; cat "$M/d/file")"), prints("0"));
}

TEST_F(MountedMpi, RanksThatLackTheMountFollowThoseThatHaveIt) {
  for (const int rank : {0, 1}) {
    const std::string path = fmt::format("{}/file{}", root, rank);
    EXPECT_THAT(write_after(rank, R"(umount -l "$M")", path), prints("clf"));
    EXPECT_EQ(read_file(path), "01");
  }
  EXPECT_THAT(write_after(1, R"(set -- "$1" write local)", root + "/file"),
              fails_with("on only some ranks"));
}

TEST_F(MountedMpi, APathUnderAMountThatNoRankHasDoesNotBecomeALocalFile) {
  const auto write_unmounted = [&](const std::string& name) {
    return run_mpi({"unshare", "-m", "sh", "-c", R"(umount -l "$0" && cd "$0" && exec "$@")", root,
                    built("tests/bin/touch_file"), "write", name},
                   {.config_path = service.config_path()});
  };
  EXPECT_THAT(write_unmounted(root + "/file"), fails_with("no rank's host has"));
  EXPECT_THAT(write_unmounted("file"), fails_with("no rank's host has"));
  EXPECT_THAT(write_unmounted("../beside"), prints("UFS"));
  EXPECT_THAT(write_unmounted("ufs:file"), prints("UFS"));
  ASSERT_THAT(service.clf({"unmount", root}), succeeds());
  EXPECT_THAT(touch("write", root + "/later", {.config_path = service.config_path()}),
              prints("UFS"));
}

TEST_F(MountedMpi, AStreamThatIsOpenSeesWhatMpiIoHasSyncedOrClosed) {
  for (const std::string& prefix : {root, std::string("clf:")}) {
    EXPECT_THAT(run_mpi({built("tests/bin/append_in_turns"), root + "/log", prefix + "/log"},
                        {.ranks = 2, .config_path = service.config_path()}),
                prints("size 8, position 12\nsize 16, position 20\nsize 2, position 6\n"));
    EXPECT_EQ(read_file(root + "/log"), "popost");
    fs::remove(root + "/log");
  }
}

TEST_F(MountedMpi, H5dumpShowsWhatParallelHdf5Wrote) {
  const std::string program = built("examples/parallel_hdf5");
  ASSERT_THAT(run_mpi({program, root + "/a.h5"}, {.ranks = 2}), succeeds());
  EXPECT_GT(service.counter("descriptions"), 0);
  ASSERT_THAT(run_mpi({program, scratch / "a.h5"}, {.ranks = 2, .preload = false}), succeeds());
  EXPECT_THAT(shell(R"(h5dump a.h5 > expected; cd "$M"; h5dump a.h5 | cmp - "$OLDPWD/expected")"),
              succeeds());
}

}  // namespace
}  // namespace clf::harness
