#include "tools/staged_files.hpp"

#include <chrono>
#include <filesystem>

namespace clf {
namespace {

std::string real_path(const std::string& local_path) {
  std::error_code failure;
  const std::string real = std::filesystem::canonical(local_path, failure);
  return failure ? local_path : real;
}

int64_t now_ns() {
  return std::chrono::nanoseconds(std::chrono::system_clock::now().time_since_epoch()).count();
}

}  // namespace

StagedFiles::Origin StagedFiles::origin_of(const std::string& local_path, const Node& file) {
  return {real_path(local_path), file.identity.second};
}

void StagedFiles::note(const std::string& local_path, const Node& copy) {
  // A file's time is the latest of its subfiles', so one in the future can hide a write.
  if (copy.modified_ns > now_ns()) return;
  Origin origin = origin_of(local_path, copy);
  const std::lock_guard lock(mutex_);
  copies_.insert_or_assign(std::move(origin), copy);
}

bool StagedFiles::is_untouched(const std::string& local_path, const Node& file) const {
  const Origin origin = origin_of(local_path, file);
  const std::lock_guard lock(mutex_);
  const auto found = copies_.find(origin);
  return found != copies_.end() && found->second.size == file.size &&
         found->second.modified_ns == file.modified_ns && found->second.mode == file.mode;
}

void StagedFiles::note_start_of_job() {
  const std::lock_guard lock(mutex_);
  start_ns_ = now_ns();
}

void StagedFiles::note_output(const std::string& local_path) {
  std::string real = real_path(local_path);
  const std::lock_guard lock(mutex_);
  outputs_.insert(std::move(real));
}

bool StagedFiles::is_local_result(const std::string& local_path, const Node& file) const {
  const std::string real = real_path(local_path);
  const std::lock_guard lock(mutex_);
  return file.size > 0 && start_ns_ < file.modified_ns && file.modified_ns <= now_ns() &&
         !outputs_.contains(real);
}

}  // namespace clf
