#include "tools/job/claims.hpp"

#include <fcntl.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <filesystem>
#include <sstream>

#include "base/error.hpp"
#include "base/whole_file.hpp"
#include "tools/copy/paths.hpp"
#include "tools/job/file_tree.hpp"

namespace clf {
namespace {

namespace fs = std::filesystem;

// A record holds the job's own claims and those of concurrent jobs. Each is five fields that end
// with a null: one of these, "in" or "out", and the three paths.
constexpr std::string_view own_mark = "own";
constexpr std::string_view other_mark = "other";
// These two mark the working directory of a job with --all, which is in the place of `local`.
constexpr std::string_view own_directory_mark = "own directory";
constexpr std::string_view other_directory_mark = "other directory";

void append(const std::string& path, std::string_view mark, const std::vector<NameClaim>& claims) {
  std::string text;
  for (const NameClaim& claim : claims) {
    for (const std::string_view field : std::array<std::string_view, 5>{
             mark, claim.input ? "in" : "out", claim.name, claim.local, claim.absolute_name}) {
      (text += field) += '\0';
    }
  }
  const Descriptor file(::open(path.c_str(), O_WRONLY | O_APPEND | O_CLOEXEC));
  if (!file && errno == ENOENT) return;  // Its job has just ended.
  if (!file) throw system_error("cannot write " + path, errno);
  const ssize_t count = ::write(file.get(), text.data(), text.size());
  if (count != std::ssize(text))
    throw system_error("cannot write " + path, count < 0 ? errno : ENOSPC);
}

std::vector<NameClaim> read_claims(const std::string& path, std::string_view mark) {
  std::istringstream text;
  try {
    text.str(read_whole_file(path));
  } catch (const Error& error) {
    if (error.code() != Code::not_found) throw;
  }
  std::vector<NameClaim> claims;
  while (true) {
    std::array<std::string, 5> fields;
    for (std::string& field : fields) std::getline(text, field, '\0');
    if (!text.good()) return claims;
    if (fields[0] == mark) claims.push_back({fields[1] == "in", fields[2], fields[3], fields[4]});
  }
}

bool is_locked(const std::string& path) {
  const Descriptor file(::open(path.c_str(), O_RDONLY | O_CLOEXEC));
  struct flock lock = {.l_type = F_WRLCK, .l_whence = SEEK_SET};
  return file && ::fcntl(file.get(), F_OFD_GETLK, &lock) == 0 && lock.l_type != F_UNLCK;
}

}  // namespace

std::optional<std::string> NameClaim::local_path_of(const std::string& path) const {
  if (is_within(path, name)) return moved_path(path, name, local);
  if (input || !is_pattern(name) || !is_within(path, parent_of(name)) || path == parent_of(name))
    return std::nullopt;
  const fs::path below = fs::path(path).lexically_relative(parent_of(name));
  if (!matches_pattern(base_name(name), *below.begin())) return std::nullopt;
  return path_in(is_pattern(local) ? parent_of(local) : local, below);
}

NameClaim claim_of(const StagedPath& path, const std::string& name, bool input, bool all) {
  const std::string absolute = path.absolute_name();
  return {input, name, real_local_path(path.local), all || name == absolute ? absolute : ""};
}

bool is_output(const std::string& path, const std::vector<NameClaim>& claims) {
  return std::ranges::any_of(
      claims, [&](const NameClaim& claim) { return !claim.input && claim.covers(path); });
}

std::optional<std::string> ConcurrentJobs::foreign_directory() const {
  for (const std::string& directory : directories) {
    if (directory != real_local_path(".")) return directory;
  }
  return std::nullopt;
}

// An OFD lock is used, so that closing another descriptor of the file does not drop it. Of two jobs
// that start at once, at least one finds the other's record complete, and updates both records.
JobClaims::JobClaims(std::string path, const std::vector<NameClaim>& own, bool all)
    : path_(std::move(path)), lock_(::open(path_.c_str(), O_RDWR | O_CREAT | O_CLOEXEC, 0600)) {
  struct flock lock = {.l_type = F_WRLCK, .l_whence = SEEK_SET};
  if (!lock_ || ::fcntl(lock_.get(), F_OFD_SETLK, &lock) != 0)
    throw system_error("cannot write " + path_, errno);
  std::vector<NameClaim> directory;
  if (all) directory.push_back({.local = real_local_path(".")});
  append(path_, own_mark, own);
  append(path_, own_directory_mark, directory);
  for (const std::string& record : running_records()) {
    append(path_, other_mark, read_claims(record, own_mark));
    append(path_, other_directory_mark, read_claims(record, own_directory_mark));
    append(record, other_mark, own);
    append(record, other_directory_mark, directory);
  }
}

std::vector<std::string> JobClaims::running_records() const {
  std::vector<std::string> records;
  for (const fs::directory_entry& found : fs::directory_iterator(parent_of(path_))) {
    const fs::path& entry = found.path();
    if (entry.extension() == ".claims" && entry != path_ && is_locked(entry))
      records.push_back(entry);
  }
  return records;
}

std::vector<NameClaim> JobClaims::running() const {
  std::vector<NameClaim> claims;
  for (const std::string& record : running_records()) {
    for (NameClaim& claim : read_claims(record, own_mark)) claims.push_back(std::move(claim));
  }
  return claims;
}

ConcurrentJobs JobClaims::concurrent() const {
  ConcurrentJobs jobs{.claims = read_claims(path_, other_mark)};
  for (const NameClaim& directory : read_claims(path_, other_directory_mark))
    jobs.directories.insert(directory.local);
  return jobs;
}

}  // namespace clf
