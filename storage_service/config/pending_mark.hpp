// The file clf.buffered beside clf.conf. It tells, also where the daemons' disks are out of reach,
// that the drain queue may have an entry or a loss. The metadata manager makes it before a file is
// buffered, and removes it when it has neither. It holds the path and the drain target of each file
// that was buffered meanwhile, each with a null after it.
#pragma once

#include <string>
#include <vector>

namespace clf {

class PendingMark {
 public:
  struct File {
    std::string path;
    std::string drain_target;
  };

  // With no `config_directory` there is no mark, and nothing is recorded.
  explicit PendingMark(std::string config_directory = {});

  std::string path() const;
  bool exists() const;
  // Those that have drained since are among them. A power cut may lose the last ones.
  std::vector<File> files() const;

  // Makes the mark, durably, if there is none.
  void add(const File& file) const;
  // It does not fail, since a stale mark only has `clf` ask the manager.
  void remove() const;

 private:
  std::string directory_;
};

}  // namespace clf
