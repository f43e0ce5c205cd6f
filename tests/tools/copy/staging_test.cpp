// Trees, holes, links and failures in `clf cp` and its neighbours, judged by the system's own
// tools.
#include <fcntl.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

#include <algorithm>
#include <csignal>
#include <filesystem>
#include <fstream>
#include <nlohmann/json.hpp>
#include <random>
#include <set>
#include <sstream>

#include "tests/harness/service.hpp"
#include "tests/tools/outcomes.hpp"

namespace clf::harness {
namespace {

namespace fs = std::filesystem;
using nlohmann::json;
using testing::AllOf;
using testing::ContainsRegex;
using testing::HasSubstr;
using testing::Not;

std::string noise(size_t size, uint64_t seed = 1) {
  std::string data(size, '\0');
  std::ranges::generate(data, [random = std::minstd_rand(seed)]() mutable { return random(); });
  return data;
}

bool can_mount() {
  return ::access("/dev/fuse", R_OK | W_OK) == 0 && run({"unshare", "-rm", "true"}).ok();
}

const std::vector<std::string> odd_names{
    "a b",         "c:d",       "clf:e",    "日本語 é",           "-f", "new\nline", "\x1B[2J\a",
    "bad\xFF\xC2", "\xC2\x9Bm", "q\"'\\$*", std::string(255, 'z')};

// Scripts run in a local directory, with `clf` on their path.
struct Staging : testing::Test {
  Outcome sh(const std::string& script, Environment environment = {}) const {
    environment["CLF_CONFIG"] = service.config_path();
    return run({"bash", "-ec", "PATH=$0:$PATH; umask 022; " + script, built("bin")},
               {.environment = environment, .directory = local.path()});
  }
  Outcome meddled(const std::string& command, const std::string& meddling) const {
    return sh("LD_PRELOAD=$MEDDLER " + command,
              {{"MEDDLER", built("lib/libmeddler.so")}, {"MEDDLE", meddling}});
  }
  Outcome on_terminal(const std::string& command) const {
    return sh("script -qec \"stty cols 70; $COMMAND\" /dev/null",
              {{"COMMAND", command}, {"TERM", "xterm"}});
  }
  json json_of(const std::string& script) const {
    const Outcome outcome = sh(script);
    EXPECT_THAT(outcome, prints(Not(ContainsRegex("[^\n -~]"))));
    return json::parse(outcome.out);
  }

  // Every name, type, mode and link below `top`, with `more` in the format of find(1).
  std::string inventory(const std::string& top, const std::string& more = "") const {
    const Outcome outcome =
        sh("cd " + top + "; find . -printf '%p %y %m %l " + more + "\\0' | LC_ALL=C sort -z");
    EXPECT_THAT(outcome, succeeds());
    return outcome.out;
  }

  void make_tree() const {
    for (const std::string& name : odd_names) {
      const fs::path directory = fs::path(local / "tree") / name;
      fs::create_directories(directory);
      write_file(directory / name, name);
      fs::create_symlink(name, directory / "link");
    }
    write_file(local / "tree/large", noise((5 << 20) + 1));
    ASSERT_THAT(sh(R"(cd tree; mkdir empty shut; touch nothing shut/in; ln -s /no/where dangling
                      ln -s .. empty/../shut/up; ln -s 'a b' to-directory; chmod 751 large
                      chmod 666 nothing; chmod 444 shut/in; chmod 555 shut; chmod 1777 empty
                      touch -d '1969-07-20 20:17:40.25' nothing
                      touch -h -d '2001-02-03 04:05:06.123456789' large empty dangling .)"),
                succeeds());
  }
  ~Staging() override { run({"chmod", "-R", "u+rwX", local.path()}); }

  Service service{{.servers = 3, .settings = "timeout = 20\nreconnect = 0"}};
  Scratch local;
};

TEST_F(Staging, ATreeOfOddNamesKeepsBytesLinksModesAndTimesInWithinAndOut) {
  make_tree();
  // The second round replaces everything.
  for (int round = 0; round < 2; ++round) {
    ASSERT_THAT(sh("clf cp -a --verify tree clf:/; clf cp -aT clf:/tree clf:/again; "
                   "clf cp -afT --sync --verify clf:/again back; "
                   "diff -r --no-dereference tree back"),
                succeeds());
    EXPECT_EQ(inventory("back", "%T@"), inventory("tree", "%T@"));
  }
}

TEST_F(Staging, WithoutPreservingATreeArrivesAsTheSystemsCpLeavesIt) {
  make_tree();
  ASSERT_THAT(sh("umask 027; cp -r tree model; clf cp -r tree clf:/t; clf cp -r clf:/t back; "
                 "diff -r --no-dereference model back; test back/large -nt tree/large"),
              succeeds());
  EXPECT_EQ(inventory("back"), inventory("model"));
}

TEST_F(Staging, TargetsAreNamedAsByTheSystemsCp) {
  ASSERT_THAT(
      sh(R"(mkdir -p s/d model o/s; echo 1 > s/d/f; echo 2 > o/s/g; ln -s s l; clf mkdir clf:/m
      both() { cp "${@:2}" "model/$1"; clf cp "${@:2}" "clf:/m/$1"; }
      both new -r s; both new -r s; both dot -r s/.; both dot -r s/d/..; both slash/ -r s/
      both new -rT s/d; both '' -r s o/s; both link -r l; both through -r l/; both deep -rL l
      clf cp -r clf:/m back; diff -r --no-dereference model back)"),
      succeeds());
}

TEST_F(Staging, ASparseTerabyteStaysSparseWhateverTheLayout) {
  constexpr int64_t terabyte = int64_t{1} << 40;
  const std::vector<int64_t> offsets{12'345, (int64_t{1} << 30) - 5, terabyte / 2};
  {
    std::ofstream file(local / "sparse");
    for (const int64_t offset : offsets) file.seekp(offset) << noise(100'000, offset + 1);
  }
  fs::resize_file(local / "sparse", terabyte);
  ASSERT_THAT(sh("clf cp --verify sparse clf:/a; clf relayout --layout '(0,7,-,1,8,3)' clf:/a; "
                 "clf cp clf:/a clf:/b; clf cp --verify clf:/b back"),
              succeeds());
  const json stored = json_of("clf stat --json clf:/b")["files"][0];
  EXPECT_EQ(stored["size"], terabyte);
  EXPECT_LT(stored["stored"], 1 << 20);
  struct stat back {};
  ASSERT_EQ(::stat((local / "back").c_str(), &back), 0);
  EXPECT_EQ(back.st_size, terabyte);
  EXPECT_LT(back.st_blocks * 512, 1 << 20);
  for (const int64_t offset : offsets) {
    const std::string start = std::to_string(offset - 12'345);
    EXPECT_THAT(sh("cmp -n 1M -i " + start + " sparse back"), succeeds());
  }
}

TEST_F(Staging, RandomHolesAndDataReadTheSameThroughFilesAndPipes) {
  std::mt19937 random(7);
  for (int round = 0; round < 6; ++round) {
    {
      std::ofstream file(local / "holes");
      for (int piece = 0; piece < round * 4; ++piece) {
        const size_t size = random() % (size_t{1} << random() % 21);
        file.seekp(static_cast<int64_t>(random() % (12 << 20)))
            << (piece % 3 == 2 ? std::string(size, '\0') : noise(size, random()));
      }
    }
    fs::resize_file(local / "holes", random() % (14 << 20));
    EXPECT_THAT(sh("clf cp holes clf:/h; clf cp clf:/h back; cmp holes back; "
                   "clf cat clf:/h | cmp holes; clf cp clf:/h /dev/stdout | cmp holes"),
                succeeds());
  }
}

TEST_F(Staging, FilesThatMisstateTheirSizeAreReadToTheirEnd) {
  EXPECT_THAT(
      sh("clf cp /proc/version clf:/v; echo more | clf cp /dev/stdin clf:/w; clf cat clf:/v w"),
      prints(run({"cat", "/proc/version"}).out + "more\n"));
}

TEST_F(Staging, WhatCannotBeCopiedIsNamedAndTheRestArrives) {
  ASSERT_THAT(sh("mkdir -p t/d; touch t/f t/g t/d/h; mkfifo t/pipe; clf mkdir -p clf:/t/f; "
                 "clf cp t/g clf:/t/d"),
              succeeds());
  EXPECT_THAT(sh("clf cp -r t clf:/"),
              AllOf(fails_with("t/pipe"), fails_with("clf:/t/f: Is a directory"),
                    fails_with("clf:/t/d: Not a directory")));
  EXPECT_THAT(sh("clf ls clf:/t"), prints("d\nf\ng\n"));
  EXPECT_THAT(sh("clf cp -r clf:/t clf:/t/f"), fails_with("into itself"));
  EXPECT_THAT(sh("clf cp -r clf:/ clf:/t/new"), fails_with("into itself"));
  EXPECT_THAT(sh("clf cp -r t/d clf:/no/such"), fails_with("clf:/no"));
  EXPECT_THAT(sh("clf cp --verify t/pipe clf:/"), fails_with("neither verified"));
  EXPECT_THAT(sh("clf cp -r " + service.scratch().path() + " clf:/s 2>&1; clf ls clf:/s"),
              prints(testing::EndsWith("data, the service's own directory\n")));
}

TEST_F(Staging, LinksAreFollowedOnlyWhereTheirNamesakesWould) {
  ASSERT_THAT(sh("mkdir -p t/d kept; echo k > kept/f; ln -s ../kept t/out; ln -s ../kept/f t/f; "
                 "ln -s .. t/d/up; ln -s no t/none; clf cp -r t kept clf:/"),
              succeeds());
  EXPECT_THAT(sh("clf ls clf:/t/out; clf ls clf:/t/none; clf cat clf:/t/f"),
              prints("f\nclf:/t/none\nk\n"));
  EXPECT_THAT(sh("clf ls -l clf:/t/out"), prints(ContainsRegex("^l.* clf:/t/out -> ../kept\n$")));
  EXPECT_THAT(sh("clf stat clf:/t/f; clf stat -L clf:/t/f"),
              prints(ContainsRegex("type +link.*target +../kept/f.*type +file")));
  EXPECT_THAT(sh("clf cp -rL clf:/t flat; cd flat; find . -printf '%p %y\n' | sort"),
              prints(". d\n./d d\n./d/up l\n./f f\n./none l\n./out d\n./out/f f\n"));
  for (const std::string command : {"cp", "cp -r", "mv"})
    EXPECT_THAT(sh("clf " + command + " clf:/t/f clf:/kept/f"), fails_with("the same file"));

  // An operand is written through a link, but nothing within a tree is.
  EXPECT_THAT(sh("echo new > n; clf cp n clf:/t/f; clf cat clf:/kept/f"), prints("new\n"));
  EXPECT_THAT(sh("mkdir -p x/y; ln -s ../../t x/y/deep; clf cp -r x clf:/; "
                 "clf cp n clf:/x/y/deep/f; clf cat clf:/kept/f; clf rm -r clf:/x"),
              prints("new\n"));
  EXPECT_THAT(sh("clf mv t/out/ clf:/moved"), fails_with("Not a directory"));
  EXPECT_THAT(sh("clf cp -rT flat clf:/t"), fails_with("clf:/t/out: Not a directory"));
  EXPECT_THAT(sh("clf rm -r clf:/t/out/"), fails_with("is a link"));
  EXPECT_THAT(sh("clf rm -r clf:/t; clf ls; clf cat clf:/kept/f"), prints("kept\nnew\n"));
}

TEST_F(Staging, AMoveKeepsEverythingAndRemovesOnlyAWholeSource) {
  make_tree();
  ASSERT_THAT(sh("chmod u+w tree/shut; cp -a tree model; clf mkdir clf:/d; clf mv tree clf:/d; "
                 "test ! -e tree; clf mv clf:/d/tree clf:/e; clf mv --verify clf:/e back; "
                 "diff -r --no-dereference model back; clf ls"),
              prints("d\n"));
  EXPECT_EQ(inventory("back", "%T@"), inventory("model", "%T@"));

  EXPECT_THAT(sh("mkfifo back/pipe; clf mv back clf:/"), fails_with("back/pipe"));
  EXPECT_THAT(sh("rm back/pipe; diff -r --no-dereference model back"), succeeds());
  EXPECT_THAT(sh("clf mv back clf:/"), fails_with("not empty"));
  EXPECT_THAT(sh("clf mv clf:/back clf:/back/empty"), fails_with("clf:/back"));
  EXPECT_THAT(sh("clf mv clf:/ x"), fails_with("refusing"));
  EXPECT_THAT(sh("clf mv " + service.data_directory() + " clf:/"), fails_with("service's own"));
  EXPECT_THAT(meddled("clf mv back/large clf:/", "echo more >> back/large"),
              fails_with("has changed"));
  EXPECT_TRUE(fs::exists(local / "back/large"));
}

TEST_F(Staging, AFileThatIsMovedOntoItselfThroughAMountSurvives) {
  if (!can_mount()) GTEST_SKIP() << "a mount of one's own needs /dev/fuse and a mount namespace";
  const auto mounted = [&](const std::string& script) {
    return sh(R"(unshare -rm sh -ec 'clf mount m; trap "clf unmount m" EXIT; eval "$SCRIPT"')",
              {{"SCRIPT", script}});
  };
  ASSERT_THAT(sh("mkdir m d; echo kept > d/f; ln -s f d/l; ln -s m/d/f l; clf cp -a d clf:/"),
              succeeds());
  for (const char* command : {"mv m/d/f clf:/d", "mv clf:/d/f m/d", "mv m/d/l clf:/d/f",
                              "mv l clf:/d/f", "cp -a clf:/d/l m/d/f", "cp m/d/f clf:/d/l"}) {
    EXPECT_THAT(mounted(std::string("clf ") + command), fails_with("the same file")) << command;
  }
  EXPECT_THAT(mounted("clf mv m/d clf:/d"), fails_with("into itself"));
  EXPECT_THAT(mounted("clf cp -r clf:/ m/d"), fails_with("into itself"));
  EXPECT_THAT(mounted("clf cp -a clf:/d/f m/d/g; clf ls d; clf cat d/f d/g"),
              prints("f\ng\nl\nkept\nkept\n"));
  EXPECT_THAT(mounted("truncate -s 9M m/big; ulimit -f 50000; clf cat big >> m/big; wc -c < m/big"),
              prints(std::to_string(18 << 20) + "\n"));
}

TEST_F(Staging, NoFailureLeavesAPartialFileUnderTheFinalName) {
  write_file(local / "big", noise(16 << 20));
  ASSERT_THAT(sh("mkdir out; echo old > out/f; clf cp out/f big clf:/"), succeeds());
  const auto expect_old_files = [&] {
    EXPECT_THAT(sh("cat out/*; clf cat clf:/f"), prints("old\nold\n"));
  };
  for (const std::string copy : {"clf cp --verify big clf:/f", "clf cp --verify clf:/big out/f"}) {
    EXPECT_THAT(meddled(copy, "flip"), fails_with("differs from it at offset"));
    EXPECT_EQ(meddled(copy, "kill -TERM $PPID").status, 128 + SIGTERM);
    EXPECT_THAT(sh("ls -A out; clf ls | grep -c ."), prints(testing::StartsWith("f\n")));
    EXPECT_EQ(meddled(copy, "kill -KILL $PPID").status, 128 + SIGKILL);
    expect_old_files();
  }
  // Only the kill on the way in has left its temporary file.
  EXPECT_THAT(sh("clf ls"), prints(ContainsRegex("^.clf-cp-[0-9a-f]+\nbig\nf\n$")));
  for (const std::string copy : {"clf cp big clf:/f", "clf cp clf:/big out/f"}) {
    const std::string kill = "kill -KILL " + std::to_string(service.daemons()[2].pid);
    EXPECT_THAT(meddled(copy, kill + "; sleep 0.1"), fails_with("I/O server 1"));
    service.start();
    expect_old_files();
  }
  EXPECT_THAT(meddled("clf cp big clf:/f", "truncate -s 9M big"), fails_with("big shrank"));
  EXPECT_THAT(meddled("clf cp big clf:/f", "truncate -s 2G big"), fails_with("big has changed"));
  EXPECT_THAT(meddled("clf cp big clf:/g", "truncate -s 1G big"), fails_with("big shrank"));
  expect_old_files();
}

TEST_F(Staging, ASourceThatIsWrittenDuringItsCopyIsAnError) {
  write_file(local / "big", noise(16 << 20));
  ASSERT_THAT(sh("touch -d yesterday big; clf cp big clf:/"), succeeds());
  EXPECT_THAT(meddled("clf cp big clf:/f", "echo new 1<> big"), fails_with("big has changed"));
  EXPECT_THAT(sh("clf ls"), prints("big\n"));
}

TEST_F(Staging, WhatACopyDoesNotKeepIsNamed) {
  ASSERT_THAT(
      sh("mkdir t; echo 1 | tee t/linked t/setuid t/tagged; ln t/linked twin; chmod u+s t/setuid"),
      succeeds());
  const bool tagged = ::setxattr((local / "t/tagged").c_str(), "user.origin", "x", 1, 0) == 0;
  const auto warnings = AllOf(
      ContainsRegex("hard links are not kept.*t/linked"), ContainsRegex("set-user-ID.*t/setuid"),
      testing::Conditional(tagged, ContainsRegex("extended attributes.*t/tagged"),
                           Not(HasSubstr("extended"))));
  EXPECT_THAT(sh("clf cp -r t clf:/plain 2>&1"), prints(""));
  EXPECT_THAT(sh("clf cp -a t clf:/copy 2>&1"), prints(warnings));
  EXPECT_THAT(sh("clf mv t clf:/moved 2>&1"), prints(warnings));
  EXPECT_THAT(sh("ln twin third; clf cp clf:/copy/setuid twin 2>&1"),
              prints(HasSubstr("keep its old bytes: twin")));
}

TEST_F(Staging, AFullLocalDiskKeepsTheOldFileAndTheSourceOfAMove) {
  if (!run({"unshare", "-rm", "true"}).ok()) GTEST_SKIP() << "a small disk needs a mount namespace";
  write_file(local / "big", noise(6 << 20));
  EXPECT_THAT(sh(R"(clf cp big clf:/; mkdir small; unshare -rm sh -ec '
                      mount -t tmpfs -o size=4m none small; echo old > small/big
                      clf mv clf:/big small 2>&1 || ls -A small; cat small/big; clf ls')"),
              prints("clf: cannot write small/big: No space left on device\nbig\nold\nbig\n"));
}

TEST_F(Staging, AJobFindsItsInputByEitherNameAndOnlyItsChangesComeBack) {
  EXPECT_THAT(sh(R"sh(mkdir in shared; echo s > shared/s; echo k > in/k; ln -s ../shared in/d
      before=$(ls -i in/k shared/s)
      clf run --all --stage-in in --stage-out in --stage-out 'new/o-*' --stage-out b=clf:/in/k -n 1 \
        sh -ec 'clf cat in/k "$PWD/in/d/s"; clf mkdir new
                for name in in/d/n new/o-1 new/other; do clf cp clf:in/k clf:$name; done'
      test "$before" = "$(ls -i in/k shared/s)"; test -L in/d; cat b shared/n; ls new)sh"),
              prints("k\ns\nk\nk\no-1\n"));
  EXPECT_THAT(sh("clf run --stage-in absent -n 1 true"), fails_with("absent: No such file"));
}

TEST_F(Staging, StagingOutKeepsWhatTheJobWroteLocallyAndUnderEitherName) {
  EXPECT_THAT(sh(R"sh(mkdir r s; chmod 700 s; echo old | tee r/log s/in s/state > /dev/null
      clf run --all --stage-in r --stage-in s/in --stage-in s/state --stage-out r --stage-out s \
        -n 1 sh -ec 'echo new > r/log; clf rm "$PWD/s/state"
                     for name in out state; do clf cp r/log "clf:$PWD/s/$name"; done'
      cat r/log s/in s/out s/state; stat -c %a s)sh"),
              prints("new\nold\nnew\nnew\n700\n"));
}

TEST_F(Staging, AChangeToAnInputThatIsDatedInTheFutureComesBack) {
  if (!can_mount()) GTEST_SKIP() << "a mount of one's own needs /dev/fuse and a mount namespace";
  EXPECT_THAT(sh(R"sh(mkdir m; echo old > f; touch -d tomorrow f
      clf run --data "$DATA" --stage-in f --stage-out f -n 1 unshare -rm sh -ec '
        clf mount m; trap "clf unmount m" EXIT; echo new 1<> m/f'; cat f)sh",
                 {{"DATA", service.data_directory()}}),
              prints("new\n"));
}

TEST_F(Staging, StagingOutPutsNoLinkInPlaceOfAFile) {
  EXPECT_THAT(sh(R"sh(echo kept > f; ln -s elsewhere l
      clf run --data "$DATA" --stage-out f -n 1 clf cp -a l clf:/f)sh",
                 {{"DATA", service.data_directory()}}),
              fails_with("a link would replace the file"));
  EXPECT_EQ(read_file(local / "f"), "kept\n");
}

TEST_F(Staging, ATerminalGetsABarThatFitsAndNoRawName) {
  make_tree();
  for (const std::string copy :
       {"clf cp -r tree clf:/", "clf cp -r --verify clf:/tree back", "clf cp tree/zz*/zz* clf:/",
        "clf cp tree/*2J*/*2J* absent$(printf '\\033') clf:/", "clf cp tree/日*/日* clf:/",
        "clf relayout --layout striped clf:/tree/large"}) {
    const std::string shown = on_terminal(copy).out;
    EXPECT_THAT(shown, HasSubstr("\r100% [####################] ")) << copy;
    std::istringstream lines(shown);
    for (std::string line; std::getline(lines, line, '\r');) {
      if (const size_t erase = line.find("\x1B[K"); erase != std::string::npos)
        line.erase(erase, 3);
      EXPECT_EQ(line.find_first_of("\x1B\a\xFF\x9B"), std::string::npos) << line;
      EXPECT_LT(std::ranges::count_if(line, [](char byte) { return (byte & 0xC0) != 0x80; }), 70)
          << line;
    }
  }
  EXPECT_THAT(on_terminal("clf cp 'clf:/tree/a b/a b' /dev/stdout"), prints("a b"));
  EXPECT_THAT(sh("clf cp tree/large clf:/ 2>&1"), prints(""));
}

TEST_F(Staging, JsonIsPlainAsciiAndGivesEveryNameExactly) {
  make_tree();
  ASSERT_THAT(sh("clf cp -a tree clf:/"), succeeds());
  std::set<std::string> listed;
  std::set<std::string> expected;
  const json listing = json_of("clf ls -l --json clf:/tree");
  for (const json& file : listing["files"])
    listed.insert(file.value("name_hex", file["name"].get<std::string>()));
  for (const auto& entry : fs::directory_iterator(local / "tree")) {
    const std::string name = entry.path().filename();
    expected.insert(name == "bad\xFF\xC2" ? "626164ffc2" : name);
  }
  EXPECT_EQ(listed, expected);

  const json files =
      json_of("clf stat --json clf:/tree/large clf:/tree/dangling tree/nothing")["files"];
  EXPECT_EQ(files[0]["size"], (5 << 20) + 1);
  EXPECT_EQ(files[0]["mode"], "0751");
  EXPECT_EQ(files[0]["modified_ns"].get<int64_t>() % 1'000'000'000, 123'456'789);
  EXPECT_EQ(files[1]["target"], "/no/where");
  EXPECT_LT(files[2]["modified_ns"], 0);
  EXPECT_EQ(json_of("clf ls --json clf:/absent || true")["files"], json::array());
}

TEST_F(Staging, DfCountsASharedDiskOnceAndNamesAServerThatIsDown) {
  const json space = json_of("clf df --json");
  EXPECT_EQ(space["size"], fs::space(service.data_directory()).capacity);
  EXPECT_EQ(space["servers"].size(), 3);
  Service::kill(service.daemons()[2]);
  EXPECT_THAT(sh("clf df"),
              AllOf(fails_with("I/O server 1"),
                    testing::Field(&Outcome::out, ContainsRegex("io-1 +- .*total +[0-9]"))));
}

TEST_F(Staging, BashAndZshCompleteCommandsOptionsValuesAndPaths) {
  ASSERT_THAT(
      sh(R"(mkdir -p 'd/a b:c' d/other; touch "d/a b:c/it's" d/$'o\e' here; clf cp -r d clf:/
      for shell in bash zsh; do
        echo "source <(clf completion $shell); clf() { printf '%s|' \"\$@\" >> words; }" > $shell.rc
      done
      { echo 'bindkey -e; autoload compinit; compinit -Du'; cat zsh.rc; } > .zshrc)"),
      succeeds());
  // Keys, and what the shell then hands to the command.
  const std::vector<std::pair<std::string, std::string>> lines{
      {"rel\t--la\tx \t\to\t", "relayout|--layout|x|clf:/d/other/|"},
      {"cp --veri\the\tclf:/d/a\t\t", "cp|--verify|here|clf:/d/a b:c/it's|"},
      {"cat \"clf:/d/a b:c/i\t", "cat|clf:/d/a b:c/it's|"},
      {"start --transport v\t--transport=u\t", "start|--transport|verbs|--transport=ucx|"},
      {"--version; export CLF_CONFIG=", "--version|"},
      {"ls --data $DATA d/o\t", "ls|--data|" + service.data_directory() + "|d/other/|"}};
  std::string keys;
  std::string words;
  for (const auto& [typed, handed] : lines) {
    keys += "clf " + typed + "\n";
    words += handed;
  }
  write_file(local / "keys", keys + "exit\n");
  for (const std::string shell : {"bash --rcfile bash.rc", "zsh -d"}) {
    EXPECT_THAT(sh("rm -f words; script -qc '" + shell + " -i' /dev/null < keys >&2; cat words",
                   {{"DATA", service.data_directory()}, {"HOME", local.path()}, {"TERM", "xterm"}}),
                prints(words))
        << shell;
  }
}

}  // namespace
}  // namespace clf::harness
