// Carries rounds of requests to the helpers of one step, through a file in the service's directory.
// The launcher's input would not do, since Hydra hands that to one task only.
//
// The file only grows, and helpers open it anew for each look. That takes no more of a shared file
// system than NFS's close-to-open consistency, and no cached name can be out of date. Its removal
// tells the helpers that no round follows.
#pragma once

#include <chrono>
#include <map>
#include <optional>
#include <string>
#include <utility>

#include "tools/hosts/request.hpp"
#include "tools/hosts/step_file.hpp"

namespace clf {

class RequestLog {
 public:
  explicit RequestLog(const DataDirectory& directory) : file_(directory, ".requests", "") {}

  const std::string& path() const { return file_.path(); }
  // Takes requests by their helpers' labels, and returns the round's number. It withdraws those of
  // earlier rounds that no helper has begun.
  int post(const std::map<std::string, HostRequest>& requests);

 private:
  StepFile file_;
  int round_ = 0;
};

// One helper's view of a RequestLog.
class RequestLogReader {
 public:
  RequestLogReader(std::string path, std::string label)
      : path_(std::move(path)), label_(std::move(label)) {}

  // Waits for a request to this helper. Nothing if the log is gone or cannot be read, if it has
  // been idle for minutes, or at a deferred signal.
  std::optional<HostRequest> await_request();
  // The round of that request.
  int round() const { return round_; }

 private:
  // Reads the rounds that are new and whole, and returns this helper's request in the last.
  std::optional<HostRequest> read_rounds();
  std::chrono::microseconds poll_interval() const;

  std::string path_;
  std::string label_;
  bool readable_ = true;
  std::streamoff offset_ = 0;
  int round_ = 0;
  int helpers_ = 0;  // The most that a round has had.
};

}  // namespace clf
