// Checks of nonblocking and split calls, and of threads. Stopping a server keeps a call pending for
// as long as a check needs it to be.
#include <dlfcn.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <csignal>
#include <filesystem>
#include <fstream>
#include <functional>
#include <optional>
#include <thread>

#include "tests/mpi_io/driver/completion_calls.hpp"
#include "tests/mpi_io/driver/ranks.hpp"

namespace clf::ranks {
namespace {

namespace fs = std::filesystem;

// Makes no MPI call. False if it gives up.
bool eventually(const std::function<bool()>& holds) {
  for (int i = 0; i < 30'000 && !holds(); ++i) usleep(1000);
  return holds();
}

// For each thread of a process, the value of a line in its status.
std::vector<std::string> thread_status(const std::string& process, const std::string& key,
                                       const std::string& thread_name = "") {
  std::vector<std::string> values;
  for (const auto& thread : fs::directory_iterator("/proc/" + process + "/task")) {
    std::ifstream lines(thread.path() / "status");
    for (std::string line; std::getline(lines, line);) {
      if (line.starts_with("Name:") && !line.ends_with(thread_name)) break;
      if (line.starts_with(key + ":\t")) values.push_back(line.substr(key.size() + 2));
    }
  }
  return values;
}

// Collective. While it lives, the launcher's first I/O server answers nobody.
class StoppedServer {
 public:
  StoppedServer() {
    barrier();
    if (rank() == 0) {
      kill(std::stoi(process_), SIGSTOP);
      EXPECT_TRUE(eventually([&] {
        return std::ranges::all_of(thread_status(process_, "State"),
                                   [](const std::string& state) { return state[0] == 'T'; });
      }));
    }
    barrier();
  }
  StoppedServer(const StoppedServer&) = delete;
  StoppedServer& operator=(const StoppedServer&) = delete;
  ~StoppedServer() {
    barrier();
    resume();
  }

  void resume() const { kill(std::stoi(process_), SIGCONT); }

 private:
  std::string process_ = argument("FIRST_SERVER");
};

Hints on_server(const char* index) {
  return {{"striping_factor", "1"}, {"start_iodevice", index}};
}

bool is_complete(MPI_Request request) {
  int flag = 0;
  EXPECT_OK(MPI_Request_get_status(request, &flag, MPI_STATUS_IGNORE));
  return flag != 0;
}

// Run first, in a process that has posted nothing yet.
TEST(Progress, TheThreadComesWithTheFirstPostAndTakesNoSignals) {
  const File file;
  file.write(Family::collective, "a", 1);
  EXPECT_THAT(thread_status("self", "SigBlk", "clf-io"), testing::IsEmpty());
  file.write(Family::nonblocking, "a", 1);
  const std::vector<std::string> masks = thread_status("self", "SigBlk", "clf-io");
  EXPECT_EQ(masks.size(), 1);
  for (const int signal : {SIGINT, SIGTERM, SIGALRM, SIGUSR1, SIGCHLD, SIGPROF}) {
    EXPECT_TRUE(std::stoull(masks.at(0), nullptr, 16) >> (signal - 1) & 1) << signal;
  }
}

// Each write is posted while the server is stopped. From then on only rank 0 calls MPI, to look
// for the others' bytes, and tells them through the local file system when it has seen them.
TEST(Progress, AWriteProceedsWhileItsRankMakesNoMpiCall) {
  constexpr int length = 300'000;
  const std::string data(length, static_cast<char>('a' + rank()));
  std::string model;
  for (int i = 0; i < length; ++i) model += "abc";
  for (const Family family : {Family::nonblocking, Family::nonblocking_collective, Family::split}) {
    const std::string name = new_name();
    const File file(name, create, on_server("0"));
    const File observer(name);
    file.set_view(0, cyclic(1));
    MPI_Request request = MPI_REQUEST_NULL;
    {
      const StoppedServer stopped;
      const auto post = family == Family::nonblocking ? MPI_File_iwrite : MPI_File_iwrite_all;
      EXPECT_OK(family == Family::split
                    ? MPI_File_write_all_begin(file, data.data(), length, MPI_BYTE)
                    : post(file, data.data(), length, MPI_BYTE, &request));
      EXPECT_TRUE(family == Family::split || !is_complete(request));
    }
    const std::string marker = name.substr(name.find('/') + 1);
    if (rank() == 0) {
      std::string seen(model.size(), '.');
      EXPECT_TRUE(eventually([&] {
        MPI_File_read_at(observer, 0, seen.data(), 3 * length, MPI_BYTE, MPI_STATUS_IGNORE);
        return seen == model;
      }));
      std::ofstream{marker};
    }
    EXPECT_TRUE(eventually([&] { return fs::exists(marker); }));
    MPI_Status status{};
    EXPECT_OK(family == Family::split ? MPI_File_write_all_end(file, data.data(), &status)
                                      : MPI_Wait(&request, &status));
    EXPECT_EQ(bytes_in(status), length);
  }
}

TEST(Progress, AConvertedReadFillsItsBufferWithoutAnyMpiCall) {
  const File file(new_name(), create, on_server("0"));
  file.fill(std::string("\0\0\0\1\0\0\0\2\0\0\0\3", 12));
  file.set_view(0, cyclic(4), MPI_LONG, "external32");
  long value = 0;
  MPI_Request request = MPI_REQUEST_NULL;
  {
    const StoppedServer stopped;
    EXPECT_OK(MPI_File_iread_all(file, &value, 1, Type(MPI_Type_dup, MPI_LONG), &request));
  }
  EXPECT_TRUE(eventually([&] { return std::atomic_ref(value).load() == rank() + 1; }));
  EXPECT_EQ(wait_for(request), sizeof value);
}

// Rank 1 lets the server go on only once it has a message from rank 0 that is too scattered to
// arrive without rank 0's help.
TEST(Progress, CompletingARequestKeepsOtherMessagesMoving) {
  const File file(new_name(), create, on_server("0"));
  const Type scattered(MPI_Type_vector, 1 << 14, 64, 128, MPI_BYTE);
  std::string message(1 << 21, 'm');
  for (const CompletionCall& call : completion_calls) {
    const StoppedServer stopped;
    if (rank() == 0) {
      std::vector<MPI_Request> requests(2);
      EXPECT_OK(MPI_File_iwrite(file, "abc", 3, MPI_BYTE, &requests[0]));
      MPI_Isend(message.data(), 1, scattered, 1, 0, MPI_COMM_WORLD, &requests[1]);
      MPI_Status status{};
      EXPECT_OK(call.complete(requests, 0, status)) << call.name;
      EXPECT_EQ(bytes_in(status), 3) << call.name;
    } else if (rank() == 1) {
      MPI_Recv(message.data(), 1, scattered, 0, 0, MPI_COMM_WORLD, MPI_STATUS_IGNORE);
      stopped.resume();
    }
  }
}

TEST(Progress, WaitanyReturnsAMessageWhileAnAccessIsPending) {
  const File file(new_name(), create, on_server("0"));
  std::array<MPI_Request, 2> requests{};
  {
    const StoppedServer stopped;
    EXPECT_OK(MPI_File_iwrite_all(file, "a", 1, MPI_BYTE, &requests[0]));
    MPI_Ibarrier(MPI_COMM_WORLD, &requests[1]);
    int index = -1;
    EXPECT_OK(MPI_Waitany(2, requests.data(), &index, MPI_STATUS_IGNORE));
    EXPECT_EQ(index, 1);
  }
  EXPECT_TRUE(eventually([&] { return is_complete(requests[0]); }));
  EXPECT_EQ(wait_for(requests[0]), 1);
}

TEST(Progress, AStuckFileHoldsUpNoOther) {
  const File stuck(new_name(), create, on_server("0"));
  const File other(new_name(), create, on_server("1"));
  MPI_Request request = MPI_REQUEST_NULL;
  {
    const StoppedServer stopped;
    EXPECT_OK(MPI_File_iwrite(stuck, "a", 1, MPI_BYTE, &request));
    EXPECT_EQ(other.write(Family::nonblocking, "b", 1), 1);
  }
  EXPECT_EQ(wait_for(request), 1);
}

// One thread is stuck in a call on clf, and one in a collective on a local file.
TEST(Threads, SlowCallsHoldUpNoOtherFile) {
  const File stuck(new_name(), create, on_server("0"));
  const File other(new_name(), create, on_server("1"));
  const File local("local", create | MPI_MODE_DELETE_ON_CLOSE);
  std::jthread on_clf;
  const StoppedServer stopped;
  on_clf = std::jthread([&] { EXPECT_EQ(stuck.write(Family::independent, "a", 1), 1); });
  std::jthread on_local;
  if (rank() == 0) on_local = std::jthread([&] { local.write(Family::collective, "a", 1); });
  for (const Family family : {Family::independent, Family::nonblocking, Family::collective}) {
    usleep(5000);
    EXPECT_EQ(other.write(family, "b", 1), 1);
  }
  if (rank() != 0) local.write(Family::collective, "a", 1);
}

TEST(Nonblocking, PostingACollectiveWaitsForNoOtherRank) {
  const File file;
  file.set_view(0, cyclic(1));
  const std::string data(2, static_cast<char>('a' + rank()));
  MPI_Request request = MPI_REQUEST_NULL;
  if (rank() != 0) barrier();
  EXPECT_OK(MPI_File_iwrite_all(file, data.data(), 2, MPI_BYTE, &request));
  if (rank() == 0) barrier();
  EXPECT_EQ(file.position(), 2);
  EXPECT_EQ(wait_for(request), 2);
  EXPECT_EQ(file.contents(), "abcabc");
}

TEST(Nonblocking, SplitAndNonblockingCallsGiveExactCounts) {
  const File file;
  file.set_view(0, cyclic(3));
  const std::string data = pattern(10, rank());
  MPI_Status status{};
  EXPECT_OK(MPI_File_write_at_all_begin(file, 0, data.data(), 10, MPI_BYTE));
  EXPECT_OK(MPI_File_write_at_all_end(file, data.data(), &status));
  EXPECT_EQ(bytes_in(status), 10);
  EXPECT_OK(MPI_File_set_size(file, 27));

  std::string back(12, '.');
  MPI_Request request = MPI_REQUEST_NULL;
  EXPECT_OK(MPI_File_iread(file, back.data(), 4, MPI_BYTE, &request));
  EXPECT_EQ(wait_for(request), 4);
  EXPECT_OK(MPI_File_read_all_begin(file, &back[4], 8, MPI_BYTE));
  EXPECT_OK(MPI_File_read_all_end(file, &back[4], &status));
  EXPECT_EQ(bytes_in(status), 5);
  EXPECT_EQ(back, data.substr(0, 9) + "...");
}

TEST(Nonblocking, ThousandsMayBeOutstandingOnManyFiles) {
  constexpr int each = 150;
  const std::array<File, 12> files;
  const std::string data(each, static_cast<char>('a' + rank()));
  std::vector<MPI_Request> requests;
  for (const File& file : files) file.set_view(0, cyclic(1));
  for (int i = 0; i < each; ++i) {
    for (const File& file : files) {
      const auto post = i % 10 == 0 ? MPI_File_iwrite_all : MPI_File_iwrite;
      EXPECT_OK(post(file, &data[i], 1, blocks({{0, 1}}, 1), &requests.emplace_back()));
    }
  }
  EXPECT_OK(MPI_Waitall(static_cast<int>(requests.size()), requests.data(), MPI_STATUSES_IGNORE));
  std::string model;
  for (int i = 0; i < each; ++i) model += "abc";
  for (const File& file : files) EXPECT_TRUE(file.contents() == model);
}

TEST(Nonblocking, CollectiveControlCallsComeAfterPendingAccesses) {
  constexpr int length = 1 << 20;
  const std::string data = pattern(length, rank());
  const std::vector<std::function<void(std::optional<File>&)>> calls{
      [](auto& file) { file.reset(); }, [](auto& file) { EXPECT_OK(MPI_File_sync(*file)); },
      [](auto& file) { file->set_view(1, MPI_INT); }, [](auto& file) { file->set_atomicity(true); },
      [](auto& file) { EXPECT_OK(MPI_File_set_size(*file, size() * length)); }};
  for (const auto& call : calls) {
    const std::string name = new_name();
    const File observer(name);
    std::optional<File> file(std::in_place, name);
    std::array<MPI_Request, 2> requests{};
    for (const int half : {0, 1}) {
      EXPECT_OK(MPI_File_iwrite_at(*file, rank() * length + half * length / 2,
                                   &data[half * length / 2], length / 2, MPI_BYTE,
                                   &requests.at(half)));
    }
    EXPECT_OK(MPI_Request_free(&requests[1]));
    call(file);
    EXPECT_TRUE(is_complete(requests[0]));
    EXPECT_TRUE(observer.contents().substr(rank() * length, length) == data);
    EXPECT_EQ(wait_for(requests[0]), length / 2);
  }
}

// The ADIO driver has these calls only if its MPICH has.
TEST(NewerCalls, TheStatusesOfSeveralRequestsCanBeAskedUnderEveryMpi) {
  const auto find = [](const char* name) { return dlsym(RTLD_DEFAULT, name); };
  auto* all = reinterpret_cast<int (*)(int, MPI_Request*, int*, MPI_Status*)>(
      find("MPI_Request_get_status_all"));
  using Several = int(int, MPI_Request*, int*, int*, MPI_Status*);
  auto* any = reinterpret_cast<Several*>(find("MPI_Request_get_status_any"));
  auto* some = reinterpret_cast<Several*>(find("MPI_Request_get_status_some"));
  const File file(new_name(), create, on_server("0"));
  std::array<MPI_Request, 2> requests{MPI_REQUEST_NULL, MPI_REQUEST_NULL};
  std::array<MPI_Status, 2> statuses{};
  std::array<int, 2> indices{};
  int flag = 1;
  {
    const StoppedServer stopped;
    EXPECT_OK(MPI_File_iwrite(file, "abc", 3, MPI_BYTE, &requests[1]));
    EXPECT_OK(all(2, requests.data(), &flag, statuses.data()));
    EXPECT_EQ(flag, 0);
    EXPECT_OK(any(2, requests.data(), indices.data(), &flag, statuses.data()));
    EXPECT_EQ(flag, 0);
  }
  EXPECT_TRUE(
      eventually([&] { return all(2, requests.data(), &flag, statuses.data()) == 0 && flag; }));
  EXPECT_EQ(bytes_in(statuses[1]), 3);
  EXPECT_OK(any(2, requests.data(), indices.data(), &flag, statuses.data()));
  EXPECT_EQ(std::tuple(flag, indices[0], bytes_in(statuses[0])), std::tuple(1, 1, 3));
  int found = 0;
  EXPECT_OK(some(2, requests.data(), &found, indices.data(), MPI_STATUSES_IGNORE));
  EXPECT_EQ(std::pair(found, indices[0]), std::pair(1, 1));
  EXPECT_EQ(wait_for(requests[1]), 3);
}

TEST(Nonblocking, OnlyOneSplitCollectiveIsActive) {
  const File file;
  EXPECT_ERROR(MPI_File_write_all_end(file, "a", MPI_STATUS_IGNORE), MPI_ERR_IO, "no split");
  EXPECT_OK(MPI_File_write_all_begin_c(file, "a", 1, MPI_BYTE));
  EXPECT_ERROR(MPI_File_write_all_begin(file, "b", 1, MPI_BYTE), MPI_ERR_IO, "another split");
  EXPECT_OK(MPI_File_write_all_end(file, "a", MPI_STATUS_IGNORE));
  EXPECT_EQ(file.position(), 1);
  EXPECT_EQ(file.contents(), "a");
}

// The launcher looks for the bytes.
TEST(Unfinished, AWriteIsLeftToFinalize) {
  static const std::string data = pattern(8 << 20, 0);
  MPI_File file = MPI_FILE_NULL;
  MPI_Request request = MPI_REQUEST_NULL;
  EXPECT_OK(MPI_File_open(MPI_COMM_WORLD, new_name().c_str(), create, MPI_INFO_NULL, &file));
  for (int i = 0; i < 16; ++i) {
    EXPECT_OK(MPI_File_iwrite_at(file, 0, data.data(), 8 << 20, MPI_BYTE, &request));
    EXPECT_OK(MPI_Request_free(&request));
  }
}

// The launcher checks that no server gives up waiting for rank 1.
TEST(Counted, AtomicCollectivesFollowPostedOnes) {
  const File file;
  file.set_view(0, cyclic(4), MPI_INT);
  file.set_atomicity(true);
  const std::vector<int> data(100, rank());
  for (int round = 0; round < 30; ++round) {
    MPI_Request request = MPI_REQUEST_NULL;
    EXPECT_OK(MPI_File_iwrite_all(file, data.data(), 100, MPI_INT, &request));
    file.write(Family::collective, data.data(), 100, MPI_INT);
    EXPECT_EQ(wait_for(request), 400);
  }
}

TEST(Counted, OneRankBringsNothingToNonblockingCollectives) {
  const File file(new_name(), create, {{"striping_unit", "4K"}});
  file.set_view(0, cyclic(4), MPI_INT);
  const std::vector<int> data(9000, rank());
  const auto post = [&](int count_of_rank_1, MPI_Datatype type_of_rank_1) {
    MPI_Request request = MPI_REQUEST_NULL;
    const int code =
        MPI_File_iwrite_at_all(file, 0, data.data(), rank() == 1 ? count_of_rank_1 : 9000,
                               rank() == 1 ? type_of_rank_1 : MPI_INT, &request);
    EXPECT_EQ(wait_for(request), rank() == 1 ? 0 : 4 * 9000);
    barrier();
    return code;
  };
  EXPECT_OK(post(0, MPI_INT));
  EXPECT_ERROR(post(-1, MPI_INT), rank() == 1 ? MPI_ERR_COUNT : MPI_SUCCESS, "");
  EXPECT_ERROR(post(1, MPI_SHORT), rank() == 1 ? MPI_ERR_IO : MPI_SUCCESS, "");

  file.set_view(0, cyclic(4), MPI_LONG, "external32");
  const long value = rank() == 1 ? int64_t{1} << 40 : 0;
  MPI_Request request = MPI_REQUEST_NULL;
  EXPECT_OK(MPI_File_iwrite_all(file, &value, 1, MPI_LONG, &request));
  EXPECT_ERROR(MPI_Wait(&request, MPI_STATUS_IGNORE),
               rank() == 1 ? MPI_ERR_CONVERSION : MPI_SUCCESS, "");
}

}  // namespace
}  // namespace clf::ranks
