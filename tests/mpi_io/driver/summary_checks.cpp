// Checks of the summary at close, on three ranks and two servers.
#include <unistd.h>

#include <algorithm>
#include <optional>
#include <sstream>

#include "tests/mpi_io/driver/ranks.hpp"

namespace clf::ranks {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;
using testing::StartsWith;
using testing::UnorderedElementsAreArray;
using Lines = std::vector<std::string>;
using Work = std::function<void(const File&)>;

const std::string data = pattern(6 << 20, 0);

// What rank 0 prints at close, on every rank, with single blanks and no indentation.
Lines printed_at_close(const Hints& hints, const Work& work, const std::string& name = new_name()) {
  std::optional<File> file(std::in_place, name, create, hints);
  work(*file);
  std::string text = printed_by([&] { file.reset(); });
  EXPECT_TRUE(rank() == 0 || text.empty()) << text;
  text.resize(8192);
  barrier();
  MPI_Bcast(text.data(), static_cast<int>(text.size()), MPI_CHAR, 0, MPI_COMM_WORLD);
  std::istringstream stream(text.substr(0, text.find('\0')));
  Lines lines;
  for (std::string line; std::getline(stream >> std::ws, line);) {
    const auto blanks = [](char a, char b) { return a == ' ' && b == ' '; };
    lines.emplace_back(line.begin(), std::unique(line.begin(), line.end(), blanks));
  }
  return lines;
}

Lines summary(Hints hints, const Work& work, const std::string& name = new_name()) {
  hints["clf_summary"] = "enable";
  return printed_at_close(hints, work, name);
}

// The rest of those that start so.
Lines after(const std::string& start, const Lines& lines) {
  Lines found;
  for (const std::string& line : lines) {
    if (line.starts_with(start)) found.push_back(line.substr(start.size()));
  }
  return found;
}

// Each rank moves 40 bytes, in 10 pieces of 4.
Work interleaved(Family family) {
  return [=](const File& file) {
    file.set_view(0, cyclic(4));
    file.write(family, data.data(), 40);
  };
}

void nothing(const File&) {}

TEST(Summary, IsPrintedOnlyIfTheHintIsOnAtClose) {
  EXPECT_EQ(printed_at_close({}, interleaved(Family::collective)), Lines());
  const auto turn = [](const char* value) {
    return [=](const File& file) {
      file.write(Family::independent, "a", 1);
      EXPECT_OK(MPI_File_set_info(file, Info(Hints{{"clf_summary", value}})));
      EXPECT_EQ(file.hints()["clf_summary"], value);
      file.write(Family::independent, "bc", 2);
    };
  };
  EXPECT_EQ(summary({}, turn("disable")), Lines());
  EXPECT_THAT(after("write, ", printed_at_close({}, turn("enable"))),
              ElementsAre("independent direct 3 6 3 2"));
  EXPECT_ERROR(try_open(new_name(), create, {{"clf_summary", rank() == 1 ? "enable" : "disable"}}),
               MPI_ERR_NOT_SAME, "clf_summary");
}

TEST(Summary, NamesTheFileItsRanksTransportAndLayout) {
  const Lines lines =
      summary({{"clf_transport", "tcp"}, {"striping_unit", "4K"}}, nothing, "clf:/s");
  EXPECT_THAT(after("clf: summary of ", lines), ElementsAre(StartsWith("\"clf:/s\": 3 ranks, ")));
  EXPECT_THAT(lines, testing::IsSupersetOf({"transport: tcp", "no reads or writes",
                                            "layout: stripes of 4096 bytes on 2 servers"}));
  EXPECT_THAT(after("transport: ", summary({{"clf_transport", rank() ? "tcp" : "ucx"}}, nothing)),
              ElementsAre("tcp on 2 ranks, ucx on 1 rank"));
}

TEST(Summary, CountsEachFamilyOfCallsUnderTheMethodThatServedIt) {
  struct Case {
    Hints hints;
    Family family;
    std::string row;
  };
  const Hints generic{{"clf_view_io", "disable"}};
  const Hints held{{"clf_write_behind", "enable"}};
  const bool adio = through_adio_driver();
  for (const auto& [hints, family, row] : std::vector<Case>{
           {{}, Family::independent, "independent direct"},
           {{}, Family::collective, "collective disk_directed"},
           {{}, Family::nonblocking, "independent, nonblocking direct"},
           {{}, Family::nonblocking_collective, "collective, nonblocking disk_directed"},
           {{}, Family::split, "collective, nonblocking disk_directed"},
           {{}, Family::shared, "shared direct"},
           {{}, Family::nonblocking_shared, "shared, nonblocking direct"},
           {{}, Family::ordered, "ordered disk_directed"},
           {{}, Family::split_ordered, "ordered, nonblocking disk_directed"},
           {{{"romio_cb_write", "disable"}}, Family::collective, "collective direct"},
           {generic, Family::independent,
            adio ? "independent romio_sieving" : "independent direct"},
           {generic, Family::collective,
            adio ? "collective romio_two_phase" : "collective disk_directed"},
           {generic, Family::nonblocking, "independent, nonblocking direct"},
           {held, Family::independent, "independent write_behind"},
           {held, Family::nonblocking, "independent, nonblocking write_behind"}}) {
    EXPECT_THAT(after("write, ", summary(hints, interleaved(family))),
                ElementsAre(row + " 3 120 30 4"));
  }
}

TEST(Summary, CountsOnlyWhatMovedAndPiecesThatTouchAsOne) {
  const Lines lines = summary({}, [](const File& file) {
    // Bytes 0-1, 6-9, 14-17 and 22-23.
    file.set_view(0, blocks({{0, 2}, {6, 2}}, 8));
    file.write(Family::collective, data.data(), rank() == 0 ? 12 : 0);
    std::string room(100, '?');
    EXPECT_OK(MPI_File_read_at(file, 3, room.data(), 100, MPI_BYTE, MPI_STATUS_IGNORE));
    MPI_Request request = MPI_REQUEST_NULL;
    EXPECT_ERROR(MPI_File_iwrite_all(file, "", -1, MPI_BYTE, &request), MPI_ERR_COUNT, "");
  });
  EXPECT_THAT(after("write, ", lines), ElementsAre("collective disk_directed 3 12 4 3"));
  EXPECT_THAT(after("read, ", lines), ElementsAre("independent direct 3 27 9 3"));
}

TEST(Summary, ThePiecesOfNestedViewsAreTheRunsOfBytesInTheFile) {
  const Type inner = blocks({{0, 1}, {3, 2}}, 5);
  const Type twice(MPI_Type_vector, 3, 2, 3, inner);
  for (const Type& filetype : {inner, twice, Type(MPI_Type_vector, 4, 5, 7, twice)}) {
    const std::string name = new_name();
    const auto work = [&](const File& file) {
      file.set_view(1, filetype);
      EXPECT_OK(
          MPI_File_write_at(file, 2, data.data(), rank() ? 0 : 999, MPI_BYTE, MPI_STATUS_IGNORE));
    };
    const Lines lines = summary({}, work, name);
    const std::string bytes = File(name).contents();
    int runs = 0;
    for (size_t i = 1; i < bytes.size(); ++i) runs += bytes[i] != 0 && bytes[i - 1] == 0;
    EXPECT_THAT(after("write, independent direct 1 999 ", lines),
                ElementsAre(StartsWith(std::to_string(runs) + " ")));
  }
}

TEST(Summary, AnAccessThatIsConvertedInStepsIsOneCallAndOnePiece) {
  const Lines lines = summary({}, [](const File& file) {
    file.set_view(0, MPI_BYTE, MPI_BYTE, "external32");
    file.write(Family::collective, data.data(), rank() == 0 ? 3 << 20 : 0, MPI_SHORT);
  });
  EXPECT_THAT(after("write, ", lines), ElementsAre("collective disk_directed 3 6291456 1 6291456"));
  EXPECT_EQ(after("converting", lines).size(), 1);
}

// A row of the table of stages.
struct Seconds {
  Seconds(const Lines& lines, const std::string& stage) {
    for (const std::string& row : after(stage + " ", lines)) {
      std::istringstream(row) >> mean >> most >> rank >> background;
    }
  }

  double mean = 0;
  double most = 0;
  int rank = -1;
  double background = 0;
};

// Only lower bounds, which hold on a machine of any speed.
TEST(Summary, TimeGoesToTheStageThatWaited) {
  const Lines lines = summary({}, [](const File& file) {
    // Rank 1 sleeps only once rank 0 is about to wait for it.
    if (rank() == 0) MPI_Send(nullptr, 0, MPI_BYTE, 1, 0, MPI_COMM_WORLD);
    if (rank() == 1) MPI_Recv(nullptr, 0, MPI_BYTE, 0, 0, MPI_COMM_WORLD, MPI_STATUS_IGNORE);
    if (rank() == 1) usleep(400'000);
    file.write(Family::collective, "a", 1);
  });
  EXPECT_GT(Seconds(lines, "waiting for other ranks").most, 0.2);
  EXPECT_GT(Seconds(lines, "waiting for servers").mean, 0);
  const std::string title = after("clf: summary of ", lines).at(0);
  EXPECT_LE(Seconds(lines, "total").mean, 2 * std::stod(title.substr(title.rfind(", ") + 2)));
}

TEST(Summary, AStageShowsOnlyIfAnAccessWentThroughIt) {
  const auto shows = [](const char* stage, const Hints& hints, const Work& work) {
    EXPECT_GT(Seconds(summary(hints, work), stage).most, 0) << stage;
    EXPECT_EQ(after(stage, summary({}, interleaved(Family::independent))), Lines()) << stage;
  };
  shows("moving the shared pointer", {}, interleaved(Family::shared));
  if (through_adio_driver())
    shows("ROMIO's lists and copies", {{"clf_collective", "romio"}},
          interleaved(Family::collective));
  shows("syncing", {}, [](const File& file) { EXPECT_OK(MPI_File_sync(file)); });
  shows("waiting for locks", {}, [](const File& file) {
    file.set_atomicity(true);
    file.write(Family::independent, "a", 1);
  });

  const Seconds posted(summary({}, interleaved(Family::nonblocking)), "packing and moving data");
  EXPECT_EQ(posted.most, 0);
  EXPECT_GT(posted.background, 0);
}

TEST(Summary, SaysWhichHintsWereIgnoredAndWhy) {
  const std::string name = new_name();
  Hints hints{
      {"striping_unit", "4K"},        {"striping_factor", "9"},    {"cb_buffer_size", "1"},
      {"Clf_sieving", "enable"},      {"cb_nodes", "2"},           {"access_style", "random"},
      {"clf_write_behind", "enable"}, {"clf_collective", "romio"}, {"clf_transport", "tcp"}};
  if (rank() == 2) hints["of_another_library"] = "x";
  const auto later = [](const File& file) {
    EXPECT_OK(MPI_File_set_info(file, Info({{"clf_transport", "ucx"}, {"striping_unit", "7"}})));
  };
  const std::vector<testing::Matcher<std::string>> reasons{
      "striping_factor=9: lowered to the number of servers, 2",
      "cb_buffer_size=1: out of range; 4096 is used",
      "Clf_sieving=enable: unknown key; did you mean clf_sieving?",
      StartsWith("cb_nodes=2: it tunes ROMIO's"),
      "access_style=random: it changes nothing on clf",
      StartsWith("clf_write_behind=enable: no write was held back"),
      StartsWith(through_adio_driver() ? "clf_collective=romio: no access used it"
                                       : "clf_collective=romio: it needs ROMIO's generic methods"),
      "of_another_library=x: unknown key",
      "clf_transport=ucx: it applies only at open",
      "striping_unit=7: it applies only at the open that creates the file"};
  EXPECT_THAT(after("ignored: hint ", summary(hints, later, name)),
              UnorderedElementsAreArray(reasons));
  EXPECT_THAT(after("ignored: hint ", summary({{"striping_unit", "1M"}}, nothing, name)),
              ElementsAre("striping_unit=1M: the file existed, and keeps its layout"));
  EXPECT_THAT(after("ignored: hint ", summary({{"clf_layout", "view"}}, nothing)),
              ElementsAre(HasSubstr("the file is striped")));
}

TEST(Summary, HintsThatTookEffectOrWerePassedBackAreNotIgnored) {
  const Hints hints{
      {"clf_layout", "View"}, {"clf_write_behind", "enable"}, {"start_iodevice", "1"}};
  const Lines lines = summary(hints, [](const File& file) {
    interleaved(Family::independent)(file);
    EXPECT_OK(MPI_File_set_info(file, Info(file.hints())));
  });
  EXPECT_EQ(after("ignored", lines), Lines());
}

TEST(Summary, NoByteOfANameOrHintCanDisturbATerminal) {
  const Lines lines = summary({{"a\x1B[2J", "b\nc\xC2\x9B\xFF"}}, nothing, "clf:/\x1B]0;é\a\r\n");
  EXPECT_THAT(after("clf: summary of ", lines),
              ElementsAre(StartsWith(R"("clf:/\x1b]0;é\x07\r\n": )")));
  EXPECT_THAT(after("ignored: ", lines), ElementsAre(R"(hint a\x1b[2J=b\nc\x9b\xff: unknown key)"));
}

TEST(SummaryFromOutside, TheHintsFileTurnsItOnAndItsLinesAreNamed) {
  EXPECT_THAT(
      after("ignored: ", printed_at_close({{"striping_unit", "8K"}}, nothing)),
      ElementsAre(
          HasSubstr("hints:5: hint clf_seiving=disable: unknown key; did you mean clf_sieving"),
          HasSubstr("hints:3: hint striping_unit=4K: the program gives another value")));
}

TEST(SummaryWithCache, OnlyBlockingCollectivesAreTwoPhase) {
  const Lines lines = summary({{"clf_collective", "two_phase"}}, [](const File& file) {
    interleaved(Family::collective)(file);
    interleaved(Family::split)(file);
  });
  EXPECT_THAT(after("write, ", lines),
              ElementsAre("collective two_phase 3 120 30 4",
                          "collective, nonblocking disk_directed 3 120 30 4"));
  EXPECT_EQ(after("ignored", lines), Lines());
}

}  // namespace
}  // namespace clf::ranks
