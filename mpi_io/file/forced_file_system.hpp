// The variable ROMIO_FSTYPE_FORCE, which names the file system of every file.
#pragma once

#include <boost/core/noncopyable.hpp>
#include <functional>
#include <string>

namespace clf {

// Its value as the user gave it. Empty if it is not set.
std::string forced_file_system();

// While one of these lives, the variable is "ufs:" if it is set at all. The MPI's own ROMIO reads
// it too, and refuses every file while it names clf. Safe for any number of threads.
class LocalFileSystemForced : boost::noncopyable {
 public:
  LocalFileSystemForced();
  ~LocalFileSystemForced();
};

// Makes `call`, which gives the MPI a file that is not on clf, with that override if it needs one.
int hiding_clf_from_romio(const std::function<int()>& call);

}  // namespace clf
