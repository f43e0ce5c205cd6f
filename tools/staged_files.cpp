#include "tools/staged_files.hpp"

#include <chrono>
#include <filesystem>

namespace clf {
namespace {

int64_t now_ns() {
  return std::chrono::nanoseconds(std::chrono::system_clock::now().time_since_epoch()).count();
}

}  // namespace

StagedFiles::Origin StagedFiles::origin_of(const std::string& local_path, const Node& file) {
  std::error_code failure;
  const std::string real = std::filesystem::canonical(local_path, failure);
  return {failure ? local_path : real, file.identity.second};
}

void StagedFiles::note(const std::string& local_path, const Node& copy) {
  Origin origin = origin_of(local_path, copy);
  const std::lock_guard lock(mutex_);
  inputs_.insert_or_assign(origin.first, copy);
  // A file's time is the latest of its subfiles', so one in the future can hide a write.
  if (copy.modified_ns > now_ns()) return;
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

void StagedFiles::note_next_output() {
  const std::lock_guard lock(mutex_);
  ++output_number_;
}

void StagedFiles::note_output(const std::string& local_path, const Node& source) {
  auto [path, id] = origin_of(local_path, source);
  const std::lock_guard lock(mutex_);
  outputs_.insert_or_assign(std::move(path), Output{output_number_, id});
}

bool StagedFiles::is_other_result(const std::string& local_path, const Node& file,
                                  const Node& source) const {
  const auto [path, id] = origin_of(local_path, source);
  const std::lock_guard lock(mutex_);
  if (const auto made = outputs_.find(path); made != outputs_.end())
    return made->second.number != output_number_ && made->second.source != id;
  // Known without a clock, which may not be that of the file's server.
  if (const auto input = inputs_.find(path); input != inputs_.end())
    return input->second.size != file.size || input->second.modified_ns != file.modified_ns;
  return file.size > 0 && start_ns_ < file.modified_ns && file.modified_ns <= now_ns();
}

}  // namespace clf
