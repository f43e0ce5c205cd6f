#include "tools/hosts/step_file.hpp"

#include <fmt/core.h>
#include <unistd.h>

#include <cerrno>
#include <fstream>

#include "base/error.hpp"
#include "base/ids.hpp"
#include "base/whole_file.hpp"

namespace clf {

StepFile::StepFile(const DataDirectory& directory, std::string_view suffix, std::string_view text)
    : path_(fmt::format("{}/step-{:016x}{}", directory.path(), random_id(), suffix)),
      janitor_(path_) {
  write_whole_file(path_, text, IfExists::keep);
}

StepFile::~StepFile() {
  ::unlink(path_.c_str());
}

// Closing the file is what sends the text to an NFS server.
void StepFile::append(std::string_view text) const {
  std::ofstream file(path_, std::ios::app);
  file << text;
  file.close();
  if (!file) throw system_error("cannot write " + path_, errno);
}

}  // namespace clf
