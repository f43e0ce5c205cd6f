// Damage, bad arguments and failures: every rank gets the error, and none is left waiting.
#include <csignal>
#include <cstdlib>

#include "tests/streams/ranks.hpp"

namespace clf::streams::test {
namespace {

using testing::Each;
using testing::SizeIs;

constexpr int64_t vps = 5;

bool is_last() {
  return rank() == ranks() - 1;
}

// A file whose last segment has this mode.
void make(const std::string& name, Mode mode, int64_t base = 0) {
  File file(MPI_COMM_WORLD, name, Access::create, {{vps}});
  file.write(numbered(file, base));
  if (mode != Mode::nb) file.write(numbered(file, base), {.size = 3, .stride = 8});
  if (mode == Mode::ib) file.stream(file.first_vp()).print("text");
  file.close();
}

std::vector<std::string> read_file(const std::string& name) {
  File file(MPI_COMM_WORLD, name, Access::read);
  return read_whole(file);
}

MPI_Info hint(const char* key, const char* value) {
  MPI_Info hints = MPI_INFO_NULL;
  MPI_Info_create(&hints);
  MPI_Info_set(hints, key, value);
  return hints;
}

// As any call of the program might.
void fail_with_bad_argument() {
  const File nameless(MPI_COMM_SELF, "", Access::read);
}

Error error_of_reading(const std::string& name = path()) {
  return error_of([&] { read_file(name); });
}

TEST(Damage, AChangeToAnyByteOfEitherFileIsSeen) {
  for (const Mode mode : {Mode::nb, Mode::ib}) {
    make(path(), mode);
    for (const std::string& name : {path(), path() + ".meta"}) {
      const std::string whole = contents(name);
      for (size_t at = 0; at < whole.size(); at += mode == Mode::nb ? 7 : 1) {
        SCOPED_TRACE(name + " at " + std::to_string(at));
        std::string changed = whole;
        changed[at] = static_cast<char>(changed[at] ^ (1 << at % 8));
        put(name, changed);
        const bool in_version = name != path() && at >= 8 && at < 12;
        EXPECT_THAT(error_of_reading(),
                    is_error(in_version ? Code::unknown_version : Code::damaged));
      }
      put(name, whole);
    }
  }
}

TEST(Damage, AFileOfAnotherSizeIsRefusedAtOpen) {
  for (const Mode mode : {Mode::nb, Mode::cb, Mode::ib}) {
    make(path(), mode);
    for (const std::string& name : {path(), path() + ".meta"}) {
      const std::string whole = contents(name);
      for (const size_t size : {size_t{0}, size_t{30}, whole.size() - 1, whole.size() + 1}) {
        put(name, (whole + '\0').substr(0, size));
        EXPECT_THAT(
            error_of([] { const File file(MPI_COMM_WORLD, path(), Access::read); }),
            is_error(size == 0 && name != path() ? Code::not_closed : Code::damaged, path()));
      }
      put(name, whole);
    }
  }
}

TEST(Damage, AStaleOrMissingSideFileIsSeen) {
  for (const Mode mode : {Mode::nb, Mode::cb, Mode::ib}) {
    make(path(), mode);
    make(path("other"), mode, 100);
    put(path(), contents(path("other")));
    EXPECT_THAT(error_of_reading(), is_error(Code::damaged, "side file"));
  }
  erase(path() + ".meta");
  const Shape bytes{.extents = {1}, .element_size = 1};
  EXPECT_THAT(error_of([&] { const File file(MPI_COMM_WORLD, path(), Access::read, bytes); }),
              is_error(Code::damaged, "side file is missing"));
}

TEST(Damage, PagesThatTwoReadersShareAreChecked) {
  on_ranks(1, [](MPI_Comm one) {
    File file(one, path(), Access::create, {{4000}});
    file.write(numbered(file, 0));
  });
  const std::string whole = contents(path());
  for (const size_t at : {size_t{0}, whole.size() / ranks() - 1, size_t{12288}, whole.size() - 1}) {
    put(path(), std::string(whole).replace(at, 1, "x"));
    EXPECT_THAT(error_of_reading(), is_error(Code::damaged, "checksum"));
  }
}

TEST(Damage, AConversionThatMeetsItLeavesNoFile) {
  make(path(), Mode::ib);
  put(path(), contents(path()).replace(0, 1, "x"));
  EXPECT_THAT(error_of([] {
                to_plain_array(MPI_COMM_WORLD, path(), path("array"),
                               std::as_bytes(std::span("pad")));
              }),
              is_error(Code::damaged));
  EXPECT_THAT(error_of_reading(path("array")), is_error(Code::not_found));
}

TEST(Damage, WhatAnElementalReadFindsReachesTheOthersAtTheirNextCall) {
  make(path(), Mode::nb);
  put(path(), contents(path()).replace(0, 1, "x"));
  File file(MPI_COMM_WORLD, path(), Access::read);
  if (rank() == 0) {
    EXPECT_THAT(error_of([&] { file.stream(0).scan("%*d"); }), is_error(Code::damaged, path()));
  }
  EXPECT_THAT(error_of([&] { file.seek(0); }), is_error(Code::damaged, "checksum"));
  EXPECT_THAT(error_of([&] { file.close(); }), is_error(Code::damaged, "checksum"));
}

TEST(Failure, AWrongShapeIsRefusedAndNothingIsLost) {
  make(path(), Mode::ib);
  const std::vector<std::string> before = read_file(path());
  const auto opening = [](Access access, const Shape& shape, const std::string& name = path()) {
    return error_of([&] { const File file(MPI_COMM_WORLD, name, access, shape); });
  };
  EXPECT_THAT(opening(Access::update, {{1, vps}}), is_error(Code::wrong_shape, "[5], not [1][5]"));
  EXPECT_THAT(opening(Access::create, {{1 + rank()}}), is_error(Code::wrong_shape, "different"));
  EXPECT_THAT(opening(Access::create, {{vps}, vps}), is_error(Code::wrong_shape, "add up"));
  EXPECT_THAT(opening(Access::create, {{is_last() ? -1 : vps}}),
              is_error(Code::invalid_argument, "extent -1"));
  EXPECT_THAT(opening(Access::create, {}), is_error(Code::invalid_argument, "extents"));
  EXPECT_THAT(opening(is_last() ? Access::create : Access::read, {{vps}}),
              is_error(Code::invalid_argument, "differ"));
  EXPECT_THAT(error_of([] {
                to_plain_array(MPI_COMM_WORLD, path(), path(), std::as_bytes(std::span("pad")));
              }),
              is_error(Code::exists));
  EXPECT_THAT(error_of([] { to_plain_array(MPI_COMM_WORLD, path(), path("array"), {}); }),
              is_error(Code::invalid_argument, "padding"));
  EXPECT_EQ(read_file(path()), before);

  EXPECT_THAT(opening(Access::read, {}, path("plain")), is_error(Code::not_found));
  EXPECT_THAT(opening(Access::create, {{vps}}, path("no/directory")), is_error(Code::not_found));
  put(path("plain"), std::string(41, 'x'));
  EXPECT_THAT(opening(Access::read, {{41}}, path("plain")), is_error(Code::wrong_shape, "element"));
  EXPECT_THAT(opening(Access::update, {.extents = {vps}, .element_size = 8}, path("plain")),
              is_error(Code::wrong_shape, "41 bytes"));
}

TEST(Failure, OneRanksBadArgumentsFailTheCallOnAllAndChangeNothing) {
  File file(MPI_COMM_WORLD, path(), Access::create, {{2 * ranks()}});
  std::vector<int64_t> values = numbered(file, 0);
  const std::vector<uint8_t> long_mask(3, 1);
  const std::vector<size_t> sizes{8, 9};
  const std::vector<std::pair<Pieces, std::string>> faults{
      {{.size = 9}, "need 18 bytes"},
      {{.sizes = sizes}, "need 17 bytes"},
      {{.offset = SIZE_MAX}, "the buffer has 16"},
      {{.size = 1, .sizes = sizes}, "both"},
      {{.stride = 4}, "overlap"},
      {{.active = long_mask}, "3 entries"}};
  for (const auto& fault : faults) {
    EXPECT_THAT(error_of([&] { file.read(values, is_last() ? fault.first : Pieces()); }),
                is_error(Code::invalid_argument, fault.second));
  }
  EXPECT_THAT(error_of([&] { file.write(std::span(values).first(is_last() ? 1 : 2)); }),
              is_error(Code::invalid_argument, "rank " + std::to_string(ranks() - 1)));
  EXPECT_THAT(error_of([&] { file.seek(is_last() ? -1 : 4); }), is_error(Code::invalid_argument));
  EXPECT_THAT(error_of([&] { is_last() ? file.seek(4) : file.write(values); }),
              is_error(Code::invalid_argument, "different collective calls"));
  if (is_last()) {
    EXPECT_THAT(error_of([&] { file.stream(0); }), is_error(Code::invalid_argument, "VP 0"));
    EXPECT_THAT(error_of([&] { file.stream(file.first_vp()).seek(INT64_MAX, From::end); }),
                is_error(Code::invalid_argument));
  }
  file.seek(int64_t{1} << 61);
  EXPECT_THAT(error_of([&] { file.write(values); }), is_error(Code::invalid_argument, "2^61"));
  file.seek(0);
  file.write(values);
  EXPECT_EQ(file.mode(), Mode::nb);
  const Stream stream = file.stream(file.first_vp());
  file = File(MPI_COMM_SELF, path(std::to_string(rank())), Access::create, {{1}});
  EXPECT_THAT(error_of([&] { stream.tell(); }), is_error(Code::invalid_argument, "closed"));

  file = File(MPI_COMM_WORLD, path(), Access::read);
  EXPECT_THAT(error_of([&] { file.write(values); }), is_error(Code::invalid_argument, "reading"));
  EXPECT_THAT(read_whole(file), Each(SizeIs(8)));
}

TEST(Failure, AFullDiskOnOneRankReachesAllAndLeavesTheFileUnclosed) {
  for (const Mode mode : {Mode::nb, Mode::cb, Mode::ib}) {
    File file(MPI_COMM_WORLD, path(), Access::create, {{2 * ranks()}});
    disk_is_full = is_last();
    const std::vector<uint8_t> mask{1, mode != Mode::ib};
    file.write(numbered(file, 0), {.size = mode == Mode::nb ? 8 : 4, .stride = 8, .active = mask});
    EXPECT_EQ(file.mode(), mode);
    EXPECT_THAT(error_of([&] { file.close(); }), is_error(Code::io, "cannot write"));
    disk_is_full = false;
    EXPECT_THAT(error_of_reading(), is_error(Code::not_closed));
  }
}

TEST(Failure, ARankThatLeavesByAnExceptionWaitsForNoneAndHangsNone) {
  const Error error = error_of([] {
    File file(MPI_COMM_WORLD, path(), Access::create, {{vps}});
    file.write(numbered(file, 0));
    if (is_last()) file.stream(file.first_vp()).seek(-1);
    barrier();
    file.write(numbered(file, 0));
  });
  if (is_last()) barrier();
  EXPECT_THAT(error, is_error(is_last() ? Code::invalid_argument : Code::abandoned));
  EXPECT_THAT(error_of_reading(), is_error(Code::not_closed));
}

TEST(Failure, AnUpdateThatIsGivenUpBeforeAnyWriteLosesNothing) {
  make(path(), Mode::ib);
  const std::vector<std::string> before = read_file(path());
  error_of([] { File(MPI_COMM_WORLD, path(), Access::update).seek(-1); });
  EXPECT_EQ(read_file(path()), before);
}

TEST(Failure, AnUpdateThatWritesNothingLeavesAPlainArrayAsItWas) {
  put(path(), std::string(2 * vps * 8, 'x'));
  const Shape shape{.extents = {vps}, .element_size = 8};
  error_of([&] { File(MPI_COMM_WORLD, path(), Access::update, shape).seek(-1); });
  File(MPI_COMM_WORLD, path(), Access::update, {.extents = {2}, .element_size = 8}).close();
  File file(MPI_COMM_WORLD, path(), Access::read, shape);
  EXPECT_THAT(read_whole(file), Each(std::string(16, 'x')));
}

// More often than MPICH has communicators for.
TEST(Failure, ARankByItselfKeepsNothingOfAFileThatItGivesUp) {
  make(path(), Mode::nb);
  on_ranks(1, [](MPI_Comm one) {
    for (int i = 0; i < 700; ++i) {
      EXPECT_THAT(error_of([&] { File(one, path(), Access::read).seek(-1); }),
                  is_error(Code::invalid_argument));
    }
  });
}

// More often than MPICH has communicators for, by all ranks at once and by one before the others.
TEST(Abandoning, TheNextOpenFreesAFileThatEveryRankHasGivenUp) {
  make(path(), Mode::nb);
  for (int i = 0; i < 700; ++i) {
    const Error error = error_of([&] {
      File file(MPI_COMM_WORLD, path(), Access::read);
      if (i % 2 == 0 || is_last()) file.stream(file.first_vp()).seek(-1);
      file.seek(0);
    });
    EXPECT_THAT(error,
                is_error(i % 2 == 0 || is_last() ? Code::invalid_argument : Code::abandoned));
  }
}

TEST(Abandoning, AFileThatOneRankStillUsesOutlastsTheNextOpen) {
  make(path(), Mode::nb);
  std::optional<File> kept;
  error_of([&] {
    File file(MPI_COMM_WORLD, path(), Access::read);
    if (rank() != 0) kept = std::move(file);
    fail_with_bad_argument();
  });
  EXPECT_THAT(read_file(path()), Each(SizeIs(8)));
  if (kept) {
    int64_t value = -1;
    kept->stream(kept->first_vp()).read(&value, sizeof value);
    EXPECT_EQ(value, kept->first_vp());
    EXPECT_THAT(error_of([&] { kept->seek(0); }), is_error(Code::abandoned));
  }
  EXPECT_THAT(read_file(path()), Each(SizeIs(8)));
  if (!kept) return;
  EXPECT_THAT(error_of([&] { kept->close(); }), is_error(Code::abandoned));
}

TEST(Failure, AMissingFileIsKnownAsSuchAlsoIfOnlyOneRankLooksForIt) {
  MPI_Info hints = hint("romio_no_indep_rw", "true");
  File file(MPI_COMM_WORLD, path(), Access::create, {{vps}}, hints);
  MPI_Info_free(&hints);
  file.write(numbered(file, 0));
  file.close();
  EXPECT_THAT(read_file(path()), Each(SizeIs(8)));
}

// streams_test runs each of these in a job of its own, and looks at its status and its messages.
TEST(Unreported, AFullDiskInTheDestructor) {
  File file(MPI_COMM_WORLD, path(), Access::create, {{vps}});
  file.stream(file.first_vp()).print("buffered");
  disk_is_full = is_last();
}

TEST(Unreported, AFullDiskInFinalize) {
  static File file(MPI_COMM_WORLD, path(), Access::create, {{vps}});
  file.stream(file.first_vp()).print("buffered");
  disk_is_full = is_last();
}

TEST(Unreported, AFailedCloseOfAFileThatWasOnlyRead) {
  make(path(), Mode::nb);
  if (!is_last()) {
    const File file(MPI_COMM_WORLD, path(), Access::update);
    return;
  }
  error_of([] {
    const File file(MPI_COMM_WORLD, path(), Access::update);
    fail_with_bad_argument();
  });
}

TEST(Unreported, AnExceptionThatEndsAnUpdate) {
  make(path(), Mode::nb);
  error_of([] {
    File file(MPI_COMM_WORLD, path(), Access::update);
    file.stream(file.first_vp()).print("buffered");
    fail_with_bad_argument();
  });
}

TEST(Unreported, ALostSideFile) {
  make(path(), Mode::nb);
  erase(path() + ".meta");
  for (int i = 0; i < 2; ++i)
    const File file(MPI_COMM_WORLD, path(), Access::read, {.extents = {vps}, .element_size = 4});
}

// streams_test runs each of the next three in a job of its own, and then the fourth.
TEST(Ending, InFinalizeWhileOthersUseAnEarlierFile) {
  static File earlier(MPI_COMM_WORLD, path("earlier"), Access::create, {{vps}});
  const Error error = error_of([] {
    File later(MPI_COMM_WORLD, path("later"), Access::create, {{vps}});
    if (is_last()) later.stream(later.first_vp()).seek(-1);
    earlier.write(numbered(earlier, 0));
  });
  EXPECT_THAT(error, is_error(Code::invalid_argument, is_last() ? "seek" : "different"));
  MPI_Finalize();
  std::exit(0);  // The test program would make more MPI calls.
}

TEST(Ending, InFinalize) {
  static File file(MPI_COMM_WORLD, place + "finalized", Access::create, {{vps}});
  file.write(numbered(file, 0), {.size = 7, .stride = 8});
  EXPECT_EQ(file.mode(), Mode::cb);
  put(place + "extended", std::string(vps, 'x'));
  static File updated(MPI_COMM_WORLD, place + "extended", Access::update, {{vps}, {}, 1});
  updated.seek(0, From::end);
  updated.write(numbered(updated, 0));
}

TEST(Ending, InACrash) {
  File created(MPI_COMM_WORLD, place + "created", Access::create, {{vps}});
  created.write(numbered(created, 0));
  make(place + "overwritten", Mode::nb);
  File overwritten(MPI_COMM_WORLD, place + "overwritten", Access::update);
  overwritten.write(numbered(overwritten, 100));
  make(place + "logged", Mode::ib);
  File logged(MPI_COMM_WORLD, place + "logged", Access::update);
  const std::string large(1 << 20, 'x');
  if (is_last()) logged.stream(vps - 1).write(large.data(), large.size());
  put(place + "plain", std::string(8 << 20, 'x'));
  MPI_Info hints = hint("clf_write_behind", "enable");
  std::optional<File> plain;
  if (is_last()) {
    plain.emplace(MPI_COMM_SELF, place + "plain", Access::update, Shape{{1 << 20}, {}, 8}, hints);
    MPI_Info_free(&hints);
    plain->write(numbered(*plain, 0));
  }
  barrier();
  std::raise(SIGKILL);
}

TEST(Ending, Afterwards) {
  EXPECT_THAT(read_file(place + "finalized"), Each(SizeIs(7)));
  EXPECT_THAT(read_file(place + "extended"), Each(SizeIs(9)));
  for (const char* name : {"created", "overwritten", "logged", "plain"}) {
    EXPECT_THAT(error_of_reading(place + name), is_error(Code::not_closed, "never closed"));
  }
}

}  // namespace
}  // namespace clf::streams::test
