// A file in the service's directory that lasts while a command directs a launcher step.
#pragma once

#include <string>
#include <string_view>

#include "tools/hosts/data_directory.hpp"
#include "tools/process/file_janitor.hpp"

namespace clf {

// It has a new name, and is removed with this object or after `kill -9` of this process.
class StepFile {
 public:
  StepFile(const DataDirectory& directory, std::string_view suffix, std::string_view text);
  ~StepFile();

  const std::string& path() const { return path_; }
  // When this returns, another host that opens the file sees the text.
  void append(std::string_view text) const;

 private:
  std::string path_;
  FileJanitor janitor_;
};

}  // namespace clf
