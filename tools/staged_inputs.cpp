#include "tools/staged_inputs.hpp"

#include <chrono>
#include <filesystem>

namespace clf {

StagedInputs::Origin StagedInputs::origin_of(const std::string& local_path, const Node& file) {
  std::error_code failure;
  const std::string real = std::filesystem::canonical(local_path, failure);
  return {failure ? local_path : real, file.identity.second};
}

void StagedInputs::note(const std::string& local_path, const Node& copy) {
  // A file's time is the latest of its subfiles', so one in the future can hide a write.
  const auto now = std::chrono::system_clock::now().time_since_epoch();
  if (std::chrono::nanoseconds(copy.modified_ns) > now) return;
  Origin origin = origin_of(local_path, copy);
  const std::lock_guard lock(mutex_);
  copies_.insert_or_assign(std::move(origin), copy);
}

bool StagedInputs::is_untouched(const std::string& local_path, const Node& file) const {
  const Origin origin = origin_of(local_path, file);
  const std::lock_guard lock(mutex_);
  const auto found = copies_.find(origin);
  return found != copies_.end() && found->second.size == file.size &&
         found->second.modified_ns == file.modified_ns && found->second.mode == file.mode;
}

}  // namespace clf
