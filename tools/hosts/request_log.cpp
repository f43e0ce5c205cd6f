// A round is a line "LABEL HOST ACTION DAEMON..." for each request, and then `round_end`.
#include "tools/hosts/request_log.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <fstream>
#include <thread>

#include "base/text.hpp"
#include "tools/process/signals.hpp"

namespace clf {
namespace {

using namespace std::chrono_literals;
using Clock = std::chrono::steady_clock;

constexpr std::string_view round_end = "end";
// Longer than a command takes for a round. It passes only if the command's host has died.
constexpr auto idle_timeout = 15min;

}  // namespace

int RequestLog::post(const std::map<std::string, HostRequest>& requests) {
  std::string text;
  for (const auto& [label, request] : requests)
    text += fmt::format("{} {} {}\n", label, request.host, fmt::join(request_words(request), " "));
  file_.append(fmt::format("{}{}\n", text, round_end));
  return ++round_;
}

std::optional<HostRequest> RequestLogReader::read_rounds() {
  std::ifstream file(path_);
  readable_ = static_cast<bool>(file.seekg(offset_));
  std::optional<HostRequest> request;
  std::vector<std::string> own_words;
  int lines = 0;
  // While an append is on its way, NFS may show zeros in the place of a part of it.
  for (std::string line; std::getline(file, line) && !file.eof() && line.find('\0') == line.npos;) {
    if (line != round_end) {
      if (line.starts_with(label_ + " ")) own_words = split_words(line);
      helpers_ = std::max(helpers_, ++lines);
      continue;
    }
    request.reset();
    if (own_words.size() > 1)
      request = parse_request(own_words[1], {own_words.begin() + 2, own_words.end()});
    own_words.clear();
    lines = 0;
    offset_ = file.tellg();
    ++round_;
  }
  return request;
}

// Up to 1000 helpers together open the log at most 4000 times a second.
std::chrono::microseconds RequestLogReader::poll_interval() const {
  return std::clamp<std::chrono::microseconds>(helpers_ * 250us, 5ms, 250ms);
}

std::optional<HostRequest> RequestLogReader::await_request() {
  const Clock::time_point deadline = Clock::now() + idle_timeout;
  while (deferred_signal() == 0 && Clock::now() < deadline) {
    if (std::optional<HostRequest> request = read_rounds(); request || !readable_) return request;
    std::this_thread::sleep_for(poll_interval());
  }
  return std::nullopt;
}

}  // namespace clf
