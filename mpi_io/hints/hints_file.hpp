// ROMIO's file of default hints, read as people type it and their editors save it.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "mpi_io/hints/hints.hpp"
#include "mpi_io/runtime/errors.hpp"

namespace clf {

class HintsFile {
 public:
  // Reads the file that ROMIO would. A fault waits for use(), since ROMIO passes over bad lines
  // and they must not fail the opening of its files.
  HintsFile();

  // The file system that the hints file selects. A faulty attempt to select clf counts, so that the
  // fault is reported and the data does not go to a local disk without a word.
  const std::optional<std::string>& file_system() const { return file_system_; }
  // Its line for clf_backing, or null.
  const GivenHint* backing() const;

  // For a file on clf: throws the fault, or prints the warnings that this process has not printed
  // yet and returns the hints for decode_hints.
  Bytes use() const;

 private:
  void read(const std::string& path);
  void refuse_line(std::string_view text, const std::string& place);
  void add(GivenHint hint);

  GivenHints hints_;
  std::optional<std::string> file_system_;
  std::vector<std::string> warnings_;
  FirstError reading_;
};

}  // namespace clf
