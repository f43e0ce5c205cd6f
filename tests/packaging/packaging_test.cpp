// clf as its users get it: installed and moved, built against, and as a Debian package.
#include <unistd.h>

#include <filesystem>
#include <regex>
#include <set>
#include <sstream>

#include "tests/harness/mpi.hpp"
#include "tests/harness/service.hpp"
#include "tests/tools/outcomes.hpp"

namespace clf::harness {
namespace {

namespace fs = std::filesystem;
using testing::AllOf;
using testing::ContainsRegex;
using testing::Each;
using testing::HasSubstr;
using testing::MatchesRegex;
using testing::Not;
using Words = std::vector<std::string>;

const std::string source = CLF_SOURCE_DIR;

std::string output_of(const Words& command, const RunOptions& options = {}) {
  const Outcome outcome = run(command, options);
  EXPECT_TRUE(outcome.ok()) << command.front() << ": " << outcome;
  return outcome.out;
}

// The first group of every match.
std::set<std::string> all_matches(const std::string& text, const std::string& pattern) {
  const std::regex expression(pattern);
  return {std::sregex_token_iterator(text.begin(), text.end(), expression, 1), {}};
}

std::set<std::string> symbols(const std::string& library, const std::string& which) {
  return all_matches(output_of({"nm", "--dynamic", which, library}), " [B-Zb-z] ([^@\n]+)");
}

// The README's, with the `clf` and the example under `prefix` in `home`, and never as root.
void expect_the_first_job_to_run(const Scratch& home, const std::string& prefix) {
  const Scratch work;
  Words job{prefix + "/bin/clf",
            "run",
            "--all",
            "--stage-out",
            "array",
            "-n",
            "2",
            prefix + "/libexec/clf/strided",
            "array"};
  if (::geteuid() == 0) {
    fs::permissions(home.path(), fs::perms::others_exec, fs::perm_options::add);
    fs::permissions(work.path(), fs::perms::all);
    job.insert(job.begin(), {"setpriv", "--reuid=nobody", "--regid=nogroup", "--clear-groups"});
  }
  EXPECT_THAT(run(job, {.environment = {{"TMPDIR", work.path()}, {"HOME", work.path()}},
                        .directory = work.path()}),
              prints(HasSubstr("2097152 doubles, 0 wrong")));
  EXPECT_EQ(fs::file_size(work / "array"), 16 << 20);
}

// As one rank with no launcher, for which Open MPI then opens no socket.
void expect_to_reach_clf(const std::string& strided, Environment environment = {}) {
  SCOPED_TRACE(strided);
  const Service service;
  environment.insert({{"CLF_CONFIG", service.config_path()},
                      {"OMPI_MCA_ess_singleton_isolated", "1"},
                      {"OMPI_MCA_pml", "ob1"},
                      {"OMPI_MCA_btl", "self"}});
  EXPECT_THAT(run({strided, "clf:/array"}, {environment}), prints(HasSubstr(" 0 wrong")));
  EXPECT_THAT(service.clf({"ls"}), prints(HasSubstr("array")));
}

// An installation that was moved afterwards, to a path with blanks.
class Installed : public testing::Test {
 protected:
  void SetUp() override {
    ASSERT_THAT(run({"cmake", "--install", built("."), "--prefix", scratch / "first"}), succeeds());
    fs::rename(scratch / "first", prefix);
  }

  // Those that users run themselves.
  std::set<fs::path> programs() const {
    std::set<fs::path> all(fs::directory_iterator(prefix + "/bin"), {});
    all.erase(prefix + "/bin/clf-mount");
    return all;
  }

  // The programs are in `scratch`, and have nothing preloaded.
  void expect_linked_programs_to_run() {
    const Service service;
    EXPECT_THAT(run({scratch / "from_c"}, {{{"CLF_CONFIG", service.config_path()}}}),
                prints("abABcdCDefEF 12 1\n"));
    EXPECT_THAT(run_mpi({scratch / "strided", "clf:/array"},
                        {.preload = false, .config_path = service.config_path()}),
                prints(HasSubstr(" 0 wrong")));
    EXPECT_THAT(service.clf({"ls"}), prints(HasSubstr("array")));
    EXPECT_THAT(run_mpi({scratch / "trajectories", scratch / "paths"}, {.preload = false}),
                prints(HasSubstr("paths.array holds")));
    expect_to_reach_clf(scratch / "strided_on_any_mpi");
  }

  Scratch scratch;
  std::string prefix = scratch / "moved to here";
  std::string libraries = prefix + "/" CLF_LIBDIR;
};

TEST_F(Installed, RunsAJobWithItsOwnParts) {
  expect_the_first_job_to_run(scratch, prefix);
  EXPECT_THAT(
      run({prefix + "/bin/clf", "run", "-n", "1", "cat", "/proc/self/maps"}),
      prints(AllOf(HasSubstr(libraries + "/libclf_romio.so"), Not(HasSubstr(built("lib"))))));
  for (const fs::path& program : programs()) {
    EXPECT_THAT(run({program, "--version"}), prints(HasSubstr(CLF_VERSION)));
  }
  EXPECT_THAT(run({prefix + "/bin/clf-mount"}), fails_with("run `clf mount`"));
}

TEST_F(Installed, HasTheScriptsForShellCompletion) {
  const std::string clf = prefix + "/bin/clf";
  EXPECT_EQ(read_file(prefix + "/share/bash-completion/completions/clf"),
            output_of({clf, "completion", "bash"}));
  EXPECT_EQ(read_file(prefix + "/share/zsh/site-functions/_clf"),
            output_of({clf, "completion", "zsh"}));
}

TEST_F(Installed, ServesFindPackage) {
  ASSERT_THAT(
      run({"cmake", "-GNinja", "-S", source + "/tests/packaging/user_project", "-B", scratch.path(),
           "-DCMAKE_PREFIX_PATH=" + prefix, std::string("-DMPI_C_COMPILER=") + CLF_MPICC}),
      succeeds());
  ASSERT_THAT(run({"cmake", "--build", scratch.path()}), succeeds());
  expect_linked_programs_to_run();
}

TEST_F(Installed, ServesPkgConfig) {
  // As in a makefile, the shell reads the flags, and with them the escapes before blanks.
  const auto build = [&](const std::string& compiler, const std::string& file,
                         const std::string& package, const std::string& suffix = "") {
    const std::string flags = output_of({"pkg-config", "--cflags", "--libs", package},
                                        {{{"PKG_CONFIG_PATH", libraries + "/pkgconfig"}}});
    output_of({"sh", "-c", compiler + " \"$@\" " + flags, "sh", source + file, "-o",
               scratch / fs::path(file).stem().string() + suffix, "-Wl,-rpath," + libraries});
  };
  build("cc", "/tests/storage_service/libclf/from_c.c", "clf");
  build(CLF_MPICC, "/examples/strided.c", "clf-romio");
  build(CLF_OPENMPI_MPICC, "/examples/strided.c", "clf-mpi", "_on_any_mpi");
  build(CLF_MPICXX " -std=c++20", "/examples/trajectories.cpp", "clf-streams");
  expect_linked_programs_to_run();
}

TEST_F(Installed, LibrariesAreVersionedAndExportOnlyTheirInterface) {
  for (const std::string name : {"libclf", "libclf_mpi", "libclf_romio", "libclf_streams"}) {
    EXPECT_THAT(output_of({"readelf", "--dynamic", libraries + "/" + name + ".so." CLF_VERSION}),
                HasSubstr("soname: [" + name + ".so.0]"));
  }
  EXPECT_EQ(symbols(libraries + "/libclf.so", "--defined-only"),
            all_matches(read_file(prefix + "/include/clf.h"), "\n[a-z][^(\n]* (clf_\\w+)\\("));

  const std::string streams_name =
      "_Z(T[ISV])?NK?3clf7streams[0-9]+(File|Stream|Error|to_plain_array)[0-9CDEa].*";
  EXPECT_THAT(symbols(libraries + "/libclf_streams.so", "--defined-only"),
              AllOf(Not(testing::IsEmpty()), Each(MatchesRegex(streams_name))));

  // All else in the two preloads stands in front of a call of the C library.
  const std::string libc =
      *all_matches(read_file("/proc/self/maps"), "(/\\S*/libc\\.so\\.6)").begin();
  const std::set<std::string> in_libc = symbols(libc, "--defined-only");
  std::set<std::string> path_calls = symbols(libraries + "/libclf_mpi.so", "--defined-only");
  std::erase_if(path_calls, [&](const std::string& name) { return !in_libc.contains(name); });
  EXPECT_THAT(path_calls, testing::IsSupersetOf({"open", "stat", "rename"}));
  path_calls.insert("clf_watches_paths");
  const auto without_path_calls = [&](const std::string& library) {
    std::set<std::string> names = symbols(library, "--defined-only");
    EXPECT_THAT(names, testing::IsSupersetOf(path_calls));
    std::erase_if(names, [&](const std::string& name) { return path_calls.contains(name); });
    return names;
  };
  EXPECT_THAT(symbols(libraries + "/clf/paths.so", "--defined-only"),
              testing::ElementsAre("clf_serve_path_call"));
  EXPECT_THAT(without_path_calls(libraries + "/libclf_mpi.so"),
              AllOf(testing::Contains("MPI_File_open"), Each(MatchesRegex("P?MPI_.*|__asan_.*"))));

  const std::string romio = libraries + "/libclf_romio.so";
  std::set<std::string> exported = without_path_calls(romio);
  exported.erase("__asan_default_options");
  EXPECT_THAT(exported, Each(MatchesRegex("P?MPI_(File_.*|Register_datarep(_c)?|Init(_thread)?|"
                                          "Session_init|(Wait|Test)(all|any|some)?|"
                                          "Request_(free|get_status.*))")));
  EXPECT_TRUE(exported.contains("MPI_File_open"));
  for (const std::string& name : exported) {
    EXPECT_TRUE(exported.contains(name.starts_with('P') ? name.substr(1) : "P" + name)) << name;
  }
  // A profiler would take such a call for the program's.
  EXPECT_THAT(symbols(romio, "--undefined-only"), Each(Not(MatchesRegex("MPIX?_.*"))));
}

// Whatever the layout, a page must have every word of the help.
void expect_page_for(const std::string& prefix, const std::string& name, Words command) {
  SCOPED_TRACE(name);
  command.emplace_back("--help");
  const Outcome page = run({"man", "--warnings", "-M", prefix + "/share/man", name},
                           {{{"LC_ALL", "C"}, {"MANWIDTH", "1000"}}});
  ASSERT_THAT(page, succeeds());
  EXPECT_EQ(page.err, "");
  EXPECT_THAT(page.out, ContainsRegex("NAME\n +" + name + " - [a-z]"));
  const std::string word = "([-\\w]+)";
  std::set<std::string> help = all_matches(output_of(command), word);
  for (const std::string& shown : all_matches(page.out, word)) help.erase(shown);
  EXPECT_THAT(help, Each(ContainsRegex("^[A-Z][a-z]+$"))) << "only headings may change";
}

TEST_F(Installed, HasAManPageForEveryProgramAndCommand) {
  for (const fs::path& program : programs()) expect_page_for(prefix, program.filename(), {program});
  const std::string clf = prefix + "/bin/clf";
  const std::set<std::string> commands = all_matches(output_of({clf, "--help"}), "\n  ([a-z]+) ");
  ASSERT_TRUE(commands.contains("run"));
  for (const std::string& name : commands) expect_page_for(prefix, "clf-" + name, {clf, name});
}

TEST(DebianPackage, NamesWhatItNeedsAndHoldsAWorkingInstallation) {
  const Scratch scratch;
  ASSERT_THAT(run({"cpack", "--config", built("CPackConfig.cmake"), "-B", scratch.path(), "-D",
                   "CPACK_DEBIAN_FILE_NAME=clf.deb"}),
              succeeds());
  const std::string deb = scratch / "clf.deb";
  const auto packages = [&](const std::string& field) {
    return all_matches(output_of({"dpkg-deb", "--field", deb, field}), "(?:^|, )([-\\w]+)");
  };
  EXPECT_THAT(packages("Depends"),
              AllOf(testing::Contains("libsqlite3-0"),
                    Each(Not(MatchesRegex("mpich|.*openmpi.*|libucx0|libibverbs1|librdmacm1")))));
  EXPECT_THAT(packages("Recommends"), testing::IsSupersetOf({"mpich", "libucx0", "librdmacm1"}));
  EXPECT_THAT(output_of({"dpkg-deb", "--field", deb, "Depends"}),
              ContainsRegex("libmpich12 .<< [^,]*" CLF_MPICH_VERSION));

  std::istringstream listing(output_of({"dpkg-deb", "--contents", deb}));
  for (std::string line; std::getline(listing, line);) {
    EXPECT_THAT(line, MatchesRegex("(l.{9}|[-d]rw.r-.r-.) root/root .* \\./usr/.*"));
  }
  output_of({"dpkg-deb", "--extract", deb, scratch / "root"});
  EXPECT_THAT(read_file(scratch / "root/usr/share/doc/clf/copyright"),
              AllOf(HasSubstr("MIT License"), HasSubstr("Argonne")));
  expect_the_first_job_to_run(scratch, scratch / "root/usr");

  const std::string libraries = scratch / "root/usr/" CLF_LIBDIR;
  EXPECT_TRUE(fs::exists(libraries + "/clf/front_standard.so"));
  output_of({CLF_OPENMPI_MPICC, source + "/examples/strided.c", "-o", scratch / "on_open_mpi"});
  for (const std::string& program : {built("examples/strided"), scratch / "on_open_mpi"})
    expect_to_reach_clf(program, {{"LD_PRELOAD", libraries + "/libclf_mpi.so"}});
}

// Or a program whose own libraries bring a newer one would get the older.
TEST(GuestLibrary, ImposesNoCxxRuntimeOnTheProgram) {
  for (const char* library : {"lib/libclf_romio.so", "lib/libclf.so"}) {
    EXPECT_THAT(output_of({"cat", "/proc/self/maps"}, {{{"LD_PRELOAD", built(library)}}}),
                AllOf(HasSubstr("libclf"), Not(HasSubstr("libstdc++"))));
  }
}

TEST(GuestLibrary, LinksToNoRdmaLibrary) {
  for (const char* library :
       {"libclf.so", "libclf_romio.so", "clf/front_mpich.so", "clf/paths.so"}) {
    EXPECT_THAT(output_of({"readelf", "--dynamic", built("lib/") + library}),
                AllOf(HasSubstr("libsodium"), Not(ContainsRegex("libibverbs|librdmacm|libuc"))));
  }
}

TEST(GuestLibrary, ServesAProgramThatHasTheAddressSanitizer) {
  const Scratch scratch;
  output_of(
      {CLF_MPICC, "-fsanitize=address", source + "/examples/strided.c", "-o", scratch / "strided"});
  // MPICH leaks, whatever the program does.
  EXPECT_THAT(run({built("bin/clf"), "run", "-n", "2", scratch / "strided", "clf:/array"},
                  {{{"ASAN_OPTIONS", "detect_leaks=0"}, {"TMPDIR", scratch.path()}}}),
              prints(HasSubstr(" 0 wrong")));
}

auto refuses(const std::string& mpi, const std::string& library) {
  return fails_with("clf: this program uses " + mpi + " (" + library +
                    "), but libclf_romio.so was built for MPICH " CLF_MPICH_VERSION);
}

TEST(IncompatibleMpi, IsRefusedByNameBeforeItStarts) {
  const std::string romio = built("lib/libclf_romio.so");
  const std::string old = built("lib/libold_mpich.so");
  const std::string other = built("tests/lib/libother_mpi.so");
  EXPECT_THAT(run({built("examples/strided"), "clf:/array"}, {{{"LD_PRELOAD", romio + ":" + old}}}),
              refuses("MPICH 3.1", old));
  EXPECT_THAT(run({built("tests/bin/interpreter"), other}, {{{"LD_PRELOAD", romio}}}),
              refuses("Open MPI v4.1.4", other));
}

}  // namespace
}  // namespace clf::harness
