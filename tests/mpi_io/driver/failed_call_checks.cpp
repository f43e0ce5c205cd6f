// Checks that a collective call which fails at any of its steps changes nothing.
#include <csignal>
#include <cstdlib>

#include "tests/mpi_io/driver/ranks.hpp"

namespace clf::ranks {
namespace {

constexpr int piece = 8;
constexpr int first_size = 500;  // It has bytes on every server under the layout of try_view().

const Hints no_aggregator{
    {"clf_collective", "romio"}, {"cb_config_list", "none:1"}, {"clf_sieving", "disable"}};

// A file with a view, a size and pointers that have moved, but with no data yet.
class Unwritten : public File {
 public:
  explicit Unwritten(const Hints& first, const std::string& name = new_name())
      : File(name, create, first) {
    EXPECT_OK(MPI_File_preallocate(*this, first_size));
    set_view(0, cyclic(piece));
    EXPECT_OK(MPI_File_seek(*this, 3, MPI_SEEK_SET));
    EXPECT_OK(MPI_File_seek_shared(*this, 7, MPI_SEEK_SET));
    before_ = hints();
  }

  // With a view that gives another layout.
  int try_view(const Hints& given = {}) const {
    return MPI_File_set_view(*this, 100, MPI_BYTE, cyclic(3, 1), "native", Info(given));
  }

  void expect_unchanged() const {
    EXPECT_EQ(hints(), before_);
    EXPECT_EQ(size(), first_size);
    EXPECT_EQ(position(), 3);
    EXPECT_EQ(shared_position(), 7);
    barrier();
    EXPECT_OK(MPI_File_write_at_all(*this, 0, pattern(800, rank()).data(), 800, MPI_BYTE,
                                    MPI_STATUS_IGNORE));
    EXPECT_TRUE(contents() == interleaved(piece, 800));
  }

 private:
  Hints before_;
};

// While it lives, the last rank can make no communicator.
class NoCommunicators {
 public:
  NoCommunicators() {
    if (rank() != size() - 1) return;
    MPI_Comm self = MPI_COMM_NULL;
    MPI_Comm_dup(MPI_COMM_SELF, &self);
    MPI_Comm_set_errhandler(self, MPI_ERRORS_RETURN);
    for (MPI_Comm next = self; next != MPI_COMM_NULL; MPI_Comm_dup(self, &next))
      taken_.push_back(next);
  }
  NoCommunicators(const NoCommunicators&) = delete;
  NoCommunicators& operator=(const NoCommunicators&) = delete;
  ~NoCommunicators() {
    for (MPI_Comm& comm : taken_) MPI_Comm_free(&comm);
  }

 private:
  std::vector<MPI_Comm> taken_;
};

// Runs `clf` on rank 0, for which the others wait.
void run_clf(const std::string& arguments) {
  if (rank() == 0) {
    // NOLINTNEXTLINE(bugprone-command-processor, cert-env33-c)
    EXPECT_EQ(std::system(("LD_PRELOAD= '" + argument("CLF") + "' " + arguments).c_str()), 0);
  }
  barrier();
}

// The result of `call` while the daemon whose process id is in that variable is down.
int without_daemon(const char* variable, const std::function<int()>& call) {
  barrier();
  if (rank() == 0) kill(std::stoi(argument(variable)), SIGKILL);
  const int code = call();
  run_clf("start --data \"$(dirname \"$CLF_CONFIG\")\" >/dev/null");
  return code;
}

class FailedCall : public testing::TestWithParam<Hints> {};

INSTANTIATE_TEST_SUITE_P(Plans, FailedCall,
                         testing::Values(Hints{}, Hints{{"clf_layout", "view"}},
                                         Hints{{"clf_layout", "view"}, {"clf_collective", "romio"}},
                                         Hints{{"clf_layout", "view"},
                                               {"clf_write_behind", "enable"}}));

TEST_P(FailedCall, AGenericHintThatFailsLate) {
  for (const bool atomic : {false, true}) {
    Unwritten file(GetParam());
    file.set_atomicity(atomic);
    const Hints before = file.hints();
    EXPECT_ERROR(file.try_view(no_aggregator), MPI_ERR_INFO_VALUE, "cb_config_list");
    EXPECT_ERROR(MPI_File_set_info(file, Info(no_aggregator)), MPI_ERR_INFO_VALUE, "cb_config");
    EXPECT_OK(MPI_File_set_info(file, MPI_INFO_NULL));
    EXPECT_EQ(file.hints(), before);
    file.set_atomicity(false);
    EXPECT_OK(MPI_File_set_info(file, MPI_INFO_NULL));
    file.expect_unchanged();
  }
}

TEST_P(FailedCall, NoCommunicatorIsLeftOnOneRank) {
  const Unwritten file(GetParam());
  const std::string name = new_name();
  {
    const NoCommunicators none;
    const Hints generic{{"clf_collective", "romio"}, {"cb_nodes", "2"}};
    if (through_adio_driver()) {
      EXPECT_ERROR(file.try_view(generic), MPI_ERR_OTHER, "communicators");
      EXPECT_ERROR(MPI_File_set_info(file, Info(generic)), MPI_ERR_OTHER, "communicators");
    }
    EXPECT_ERROR(try_open(name, create), MPI_ERR_OTHER, "too many open files");
  }
  EXPECT_ERROR(try_open(name, MPI_MODE_RDONLY), MPI_ERR_NO_SUCH_FILE, "");
  file.expect_unchanged();
}

TEST(DaemonDown, AServerFailsTheChangeOfLayout) {
  const Unwritten file(Hints{{"clf_layout", "view"}});
  EXPECT_ERROR(without_daemon("FIRST_SERVER", [&] { return file.try_view(); }), MPI_ERR_IO,
               "I/O server 0");
  file.expect_unchanged();
}

// To the ranks, a swap whose reply was lost looks like this replacement.
TEST(DaemonDown, AfterTheManagerFailsItNoWriteGoesToAReplacedFile) {
  const Unwritten kept(Hints{{"clf_layout", "view"}});
  const Unwritten replaced({{"clf_layout", "view"}}, "clf:/replaced");
  const auto change_both = [&] {
    EXPECT_ERROR(kept.try_view(), MPI_ERR_IO, "metadata manager");
    return replaced.try_view();
  };
  EXPECT_ERROR(without_daemon("MANAGER", change_both), MPI_ERR_IO, "metadata manager");
  kept.expect_unchanged();
  File("clf:/other").fill("other");
  run_clf("mv clf:/other clf:/replaced");
  EXPECT_ERROR(MPI_File_write(replaced, "x", 1, MPI_BYTE, MPI_STATUS_IGNORE), MPI_ERR_NO_SUCH_FILE,
               "during an MPI_File_set_view that failed");
}

// Each subfile can hold 1 MiB, which is enough for the stripes and not for the views' layout.
TEST(FullDisk, ALayoutThatDoesNotFitLeavesTheFileAsItIs) {
  constexpr int reserved = 2 << 20;
  const File file(new_name(), create, {{"clf_layout", "view"}});
  EXPECT_OK(MPI_File_preallocate(file, reserved));
  file.set_view(0, rank() == 0 ? blocks({{0, 98}}, 100) : blocks({{97 + rank(), 1}}, 100));
  EXPECT_EQ(file.size(), reserved);
  EXPECT_EQ(file.hints()["clf_layout"], "striped");
}

TEST(BadArguments, RanksWithDifferentOnesAllReturnTheClassOfTheFirst) {
  const File file(new_name());
  const bool first = rank() == 0;
  EXPECT_ERROR(
      MPI_File_write_at_all(file, first ? 0 : -1, "a", first ? -1 : 1, MPI_BYTE, MPI_STATUS_IGNORE),
      MPI_ERR_COUNT, "");
}

TEST(DeleteOnClose, SparesAFileThatHasTakenTheName) {
  {
    const File doomed("clf:/taken", create | MPI_MODE_DELETE_ON_CLOSE);
    File("clf:/newcomer").fill("stays");
    run_clf("mv clf:/newcomer clf:/taken");
  }
  EXPECT_OK(try_open("clf:/taken", MPI_MODE_RDONLY));
}

}  // namespace
}  // namespace clf::ranks
