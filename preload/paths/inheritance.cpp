#include "preload/paths/inheritance.hpp"

#include <link.h>

#include <cstdlib>
#include <cstring>
#include <string_view>

#include "preload/paths/examine.hpp"
#include "preload/paths/watch.hpp"

namespace clf::paths {
namespace {

// `start` ends in "=". Empty if the variable is not set.
const char* value_of(char* const* variables, std::string_view start) {
  for (; variables != nullptr && *variables != nullptr; ++variables) {
    if (std::strncmp(*variables, start.data(), start.size()) == 0) return *variables + start.size();
  }
  return "";
}

bool keep_wrappers(char* const* variables) {
  const char* preloads = value_of(variables, "LD_PRELOAD=");
  if (!std::strstr(preloads, "libclf_mpi.so") && !std::strstr(preloads, "libclf_romio.so"))
    return false;
  return is_watched_config(value_of(variables, "CLF_CONFIG="));
}

template <typename Record>
bool read_at(int file, uint64_t offset, Record& record) {
  return ::pread(file, &record, sizeof record, static_cast<off_t>(offset)) == sizeof record;
}

// Go's runtime makes its system calls itself, even where it is linked with the C library.
bool has_note_of_go(int file, const ElfW(Phdr) & segment) {
  const auto padded = [](uint64_t size) { return (size + 3) / 4 * 4; };
  struct {
    ElfW(Nhdr) header;
    std::array<char, 4> owner;
  } note{};
  for (uint64_t at = 0; at < segment.p_filesz && read_at(file, segment.p_offset + at, note);
       at += sizeof note.header + padded(note.header.n_namesz) + padded(note.header.n_descsz)) {
    if (note.owner == std::array{'G', 'o', '\0', '\0'}) return true;
  }
  return false;
}

// True for a script too.
bool calls_preloads(int file) {
  ElfW(Ehdr) header{};
  if (!read_at(file, 0, header) || std::memcmp(header.e_ident, ELFMAG, SELFMAG) != 0) return true;
  if (header.e_ident[EI_CLASS] != ELFCLASS64) return false;
  bool dynamic = false;
  ElfW(Phdr) segment{};
  for (uint64_t i = 0;
       i < header.e_phnum && read_at(file, header.e_phoff + i * header.e_phentsize, segment); ++i) {
    if (segment.p_type == PT_NOTE && has_note_of_go(file, segment)) return false;
    dynamic |= segment.p_type == PT_INTERP;
  }
  return dynamic;
}

bool is_runnable(const struct stat& file) {
  return S_ISREG(file.st_mode) && (file.st_mode & (S_IXUSR | S_IXGRP | S_IXOTH)) != 0;
}

bool escapes(int directory, const char* path, char* const* variables) {
  const struct stat status = examine(directory, path, AT_EMPTY_PATH);
  if (!is_runnable(status)) return false;
  if (!keep_wrappers(variables) || ((status.st_mode & S_ISUID) && status.st_uid != ::getuid()) ||
      ((status.st_mode & S_ISGID) && status.st_gid != ::getgid())) {
    return true;
  }
  const int errno_before = errno;
  const auto file = static_cast<int>(::syscall(SYS_openat, directory, path, O_RDONLY | O_CLOEXEC));
  const bool preloads = file >= 0 && calls_preloads(file);
  if (file >= 0) ::close(file);
  errno = errno_before;
  return !preloads;
}

}  // namespace

bool escapes_wrappers(const Name& program, bool in_path, char* const* variables) {
  if (!in_path) return escapes(program.directory, program.path, variables);
  const char* list = std::getenv("PATH");
  for (list = list ? list : "/bin:/usr/bin";; ++list) {
    const auto length = static_cast<int>(std::strcspn(list, ":"));
    std::array<char, PATH_MAX> path;
    std::snprintf(path.data(), path.size(), "%.*s%s%s", length, list, length > 0 ? "/" : "",
                  program.path);
    if (is_runnable(examine(AT_FDCWD, path.data(), 0)))
      return escapes(AT_FDCWD, path.data(), variables);
    list += length;
    if (*list == '\0') return false;
  }
}

}  // namespace clf::paths
