#include "tests/own_paths/posix_steps.hpp"

#include <dirent.h>
#include <fcntl.h>
#include <fmt/core.h>
#include <sys/stat.h>

#include <cstdio>
#include <cstring>
#include <filesystem>
#include <memory>

#include "base/descriptor.hpp"

namespace clf::test {
namespace {

std::string failure() {
  return ::strerrorname_np(errno);
}

std::string outcome(int64_t result) {
  return result < 0 ? failure() : "done";
}

std::string read_to_end(FILE* stream) {
  std::string bytes;
  std::array<char, 1 << 16> block{};
  while (!std::feof(stream) && !std::ferror(stream))
    bytes.append(block.data(), std::fread(block.data(), 1, block.size(), stream));
  return std::ferror(stream) ? failure() : bytes;
}

std::string run_shell(const std::string& command) {
  FILE* const output = ::popen(fmt::format("{{ {}; }} 2>/dev/null", command).c_str(), "re");
  if (!output) return failure();
  const std::string text = read_to_end(output);
  return fmt::format("{:?}, status {}", text, WEXITSTATUS(::pclose(output)));
}

std::string quoted(const Name& name) {
  return "'" + name.spelling + "'";
}

void access_step(Play& play, const Name& name) {
  const int wanted = play.random.pick({F_OK, R_OK, W_OK, R_OK | W_OK});
  play.on_rank(play.draw_namer(), fmt::format("access {} for {}", name.spelling, wanted),
               [&] { return outcome(::access(name.spelling.c_str(), wanted)); });
}

void truncate_step(Play& play, const Name& name) {
  const int64_t size = play.random.one_in(2) ? 0 : play.random.magnitude(play.rules.largest);
  play.on_rank(play.draw_namer(), fmt::format("truncate {} to {}", name.spelling, size),
               [&] { return outcome(::truncate(name.spelling.c_str(), size)); });
  // MooseFS 3.0 lets other hosts read a deleted chunk in place of a hole, until that is written to.
  if (play.rules.close_to_open && size > 0) header_step(play, name, "r+");
  play.note_write(name, true);
}

void hard_link_step(Play& play) {
  const Name from = play.draw_name(false), to = play.draw_other_name(from, false);
  if (play.random.percent(70)) unlink_step(play, to);
  play.on_rank(play.draw_namer(), fmt::format("link {} to {}", from.spelling, to.spelling),
               [&] { return outcome(::link(from.spelling.c_str(), to.spelling.c_str())); });
  play.note_new_file(to);
}

// Symbolic links have names of their own and lead to files, so that there are no loops.
void symbolic_link_step(Play& play) {
  const std::string target = "../" + play.draw_name(false).path;
  const std::string link = play.random.pick({"../a/link", "../b/link"});
  play.on_rank(play.draw_namer(), fmt::format("symlink {} to {}", link, target), [&] {
    const std::string removed = outcome(::unlink(link.c_str()));
    return removed + ", " + outcome(::symlink(target.c_str(), link.c_str()));
  });
}

void list_step(Play& play) {
  const char* const path = play.random.pick({".", "../a", "../b", "../to-a/"});
  play.on_rank(play.draw_namer(), fmt::format("list {}", path), [&] {
    const std::unique_ptr<DIR, int (*)(DIR*)> directory(::opendir(path), ::closedir);
    if (!directory) return failure();
    std::set<std::string> names;
    while (const dirent* entry = ::readdir(directory.get())) names.insert(entry->d_name);
    std::string text;
    for (const std::string& name : names) text += name + " ";
    return text;
  });
}

void move_directory_step(Play& play, const Name& name) {
  const std::string home = play.absolute(name.path.substr(0, 1)), away = play.absolute("away");
  play.on_rank(play.draw_namer(), "move the directory of " + name.path + " away and back", [&] {
    std::string text = outcome(::rename(home.c_str(), away.c_str()));
    if (!name.is_link()) text += ", " + run_shell("cksum <'" + away + name.path.substr(1) + "'");
    return text + ", " + outcome(::rename(away.c_str(), home.c_str()));
  });
}

// In these, $1 and $2 are names.
void child_step(Play& play) {
  struct Command {
    const char* text;
    bool moves = false;
    bool trusts_size = false;
  };
  const auto command = play.random.pick<Command>({
      {R"(cp "$1" "$2")"},
      {R"(cp -p "$1" "$2")"},
      {R"(cat "$1" >"$2")"},
      {R"(mv "$1" "$2")", true},
      {R"(mv -n "$1" "$2")", true},
      {R"(rm "$1")"},
      {R"(cat "$1" | cksum)"},
      {R"(cksum <"$1")"},
      {R"(echo more >>"$1")"},
      {R"(true >"$1")"},
      {R"(touch "$1")"},
      {R"(echo header | dd of="$1" conv=notrunc)"},
      {R"(LC_ALL=C ls -A . ../a)"},
      {R"(echo ../?/*)"},
      {R"(test -e "$1")"},
      {R"(test "$1" -ef "$2")"},
      {R"(test -s "$1")", false, true},
      {R"(stat -L -c '%s %a %h' "$1")", false, true},
      {R"(find "$1" -printf '%s %m %n')", false, true},
      {R"(tar cf - "$1" | tar xOf - | cksum)", false, true},
  });
  const Name first = play.draw_name(false);
  const bool two = std::strstr(command.text, "$2") != nullptr;
  const Name second = two ? play.draw_other_name(first) : first;
  const std::string line =
      fmt::format("set -- {} {}; {}", quoted(first), quoted(second), command.text);
  play.on_rank(play.draw_namer(), line, [&] {
    return command.trusts_size && !play.knows_size(first) ? "" : run_shell(line);
  });
  if (command.moves) play.note_new_file(second);
}

}  // namespace

void stat_step(Play& play, const Name& name) {
  const std::string_view call =
      play.random.pick({"stat", "lstat", "fstatat", "statx", "file_size"});
  play.on_rank(play.draw_namer(), fmt::format("{} {}", call, name.spelling), [&]() -> std::string {
    const char* const path = name.spelling.c_str();
    const auto size = [&](int64_t bytes) {
      return play.knows_size(name) ? fmt::format("size {}", bytes) : "it exists";
    };
    if (call == "file_size") {
      std::error_code error;
      const auto bytes = static_cast<int64_t>(std::filesystem::file_size(path, error));
      return error ? error.message() : size(bytes);
    }
    if (call == "statx") {
      struct statx found {};
      if (::statx(AT_FDCWD, path, 0, STATX_BASIC_STATS, &found) != 0) return failure();
      return fmt::format("{}, mode {:o}, links {}", size(static_cast<int64_t>(found.stx_size)),
                         found.stx_mode, found.stx_nlink);
    }
    struct stat found {};
    const Descriptor here(::open(".", O_PATH | O_CLOEXEC));
    const int result = call == "stat"    ? ::stat(path, &found)
                       : call == "lstat" ? ::lstat(path, &found)
                                         : ::fstatat(here.get(), path, &found, 0);
    if (result != 0) return failure();
    return fmt::format("{}, mode {:o}, links {}", size(found.st_size), found.st_mode,
                       found.st_nlink);
  });
}

void read_step(Play& play, const Name& name) {
  const int actor = play.random.below(play.size);
  const bool by_fopen = play.random.one_in(2);
  play.on_rank(actor, (by_fopen ? "fopen and read " : "open and read ") + name.spelling, [&] {
    const char* const path = name.spelling.c_str();
    // Programs such as cp take a change of the inode for a replaced file.
    struct stat before {
    }, after{};
    const bool compares = (actor == 0 || !play.rules.close_to_open) && ::stat(path, &before) == 0;
    const int opened = by_fopen ? 0 : ::open(path, O_RDONLY | O_CLOEXEC);
    if (opened < 0) return failure();
    const std::unique_ptr<FILE, int (*)(FILE*)> file(
        by_fopen ? std::fopen(path, "re") : ::fdopen(opened, "r"), std::fclose);
    if (!file || ::fstat(::fileno(file.get()), &after) != 0) return failure();
    return fmt::format("size {}, {}{}", after.st_size, digest(read_to_end(file.get())),
                       compares && before.st_ino != after.st_ino ? ", another inode" : "");
  });
}

void write_step(Play& play, const Name& name) {
  const int flags = play.random.pick(
      {0, 0, O_APPEND, O_TRUNC, O_CREAT, O_CREAT | O_TRUNC, O_CREAT | O_EXCL, O_CREAT | O_APPEND});
  const int actor = (flags & O_CREAT) != 0 ? play.draw_namer() : play.random.below(play.size);
  const int64_t offset = play.random.magnitude(play.rules.largest) - 1;
  const int64_t size = play.random.magnitude(play.rules.largest / 16);
  const uint64_t seed = play.random.bits();
  const std::string what =
      fmt::format("open {} with {:#o}, write {} bytes at {}", name.spelling, flags, size, offset);
  bool opened = false;
  play.on_rank(actor, what, [&] {
    const Descriptor file(::open(name.spelling.c_str(), O_WRONLY | O_CLOEXEC | flags, 0640));
    opened = static_cast<bool>(file);
    if (!file || ::lseek(file.get(), offset, SEEK_SET) < 0) return failure();
    return outcome(::write(file.get(), make_bytes(seed, size).data(), size));
  });
  if (opened || actor != 0) play.note_write(name, actor == 0);
}

void header_step(Play& play, const Name& name, const char* mode) {
  const std::string header = make_bytes(play.random.bits(), 64);
  play.on_rank(play.draw_namer(), fmt::format("fopen {} with {}", name.spelling, mode), [&] {
    FILE* const file = std::fopen(name.spelling.c_str(), mode);
    if (!file) return failure();
    std::fputs(header.c_str(), file);
    return outcome(std::fclose(file));
  });
  play.note_write(name, true);
}

void rename_step(Play& play, const Name& from, const Name& to) {
  const bool by_directory = play.random.one_in(3);
  play.on_rank(play.draw_namer(), fmt::format("rename {} to {}", from.spelling, to.spelling), [&] {
    const char *const old_name = from.spelling.c_str(), *const new_name = to.spelling.c_str();
    if (!by_directory) return outcome(::rename(old_name, new_name));
    const Descriptor here(::open(".", O_PATH | O_CLOEXEC));
    return outcome(::renameat(here.get(), old_name, here.get(), new_name));
  });
  play.note_new_file(to, &from);
}

void unlink_step(Play& play, const Name& name) {
  const auto call = play.random.pick({::unlink, std::remove});
  play.on_rank(play.draw_namer(), "unlink " + name.spelling,
               [&] { return outcome(call(name.spelling.c_str())); });
}

void chmod_step(Play& play, const Name& name) {
  const mode_t mode = play.random.pick<mode_t>({0600, 0644, 0660, 0755});
  play.on_rank(play.draw_namer(), fmt::format("chmod {} to {:o}", name.spelling, mode),
               [&] { return outcome(::chmod(name.spelling.c_str(), mode)); });
}

void shell_step(Play& play, const std::string& command) {
  play.on_rank(play.draw_namer(), command, [&] { return run_shell(command); });
}

void posix_step(Play& play) {
  switch (play.random.below(20)) {
    case 0:
    case 1:
    case 2:
      return stat_step(play, play.draw_name());
    case 3:
      return access_step(play, play.draw_name());
    case 4:
    case 5:
      return read_step(play, play.draw_name());
    case 6:
      return write_step(play, play.draw_name());
    case 7:
      return truncate_step(play, play.draw_name());
    case 8:
    case 9:
    case 10: {
      const Name from = play.draw_name(false);
      return rename_step(play, from, play.draw_other_name(from));
    }
    case 11:
    case 12:
      return unlink_step(play, play.draw_name());
    case 13:
      return hard_link_step(play);
    case 14:
      return symbolic_link_step(play);
    case 15:
      return chmod_step(play, play.draw_name());
    case 16:
      return play.random.one_in(3) ? move_directory_step(play, play.draw_name()) : list_step(play);
    default:
      return child_step(play);
  }
}

}  // namespace clf::test
