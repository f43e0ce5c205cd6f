#include "storage_service/daemon/log.hpp"

#include <spdlog/sinks/base_sink.h>
#include <spdlog/sinks/stdout_sinks.h>
#include <spdlog/spdlog.h>

#include <array>
#include <chrono>
#include <mutex>
#include <string>

namespace clf {
namespace {

constexpr size_t max_line_length = 8192;
constexpr int64_t lines_per_minute = 200;

// Messages quote names that clients chose.
std::string printable(std::string_view text) {
  std::string line;
  for (const char letter : text) {
    if (line.size() >= max_line_length) return line + "...";
    if (letter >= ' ' && letter <= '~' && letter != '\\') {
      line += letter;
    } else {
      line += fmt::format("\\x{:02x}", static_cast<unsigned char>(letter));
    }
  }
  return line;
}

class GuardedSink final : public spdlog::sinks::base_sink<std::mutex> {
 public:
  GuardedSink() { out_.set_pattern("%Y-%m-%dT%H:%M:%S.%e%z %l: %v"); }

 private:
  using Clock = std::chrono::steady_clock;

  struct Minute {
    Clock::time_point end;
    int64_t lines = 0;
  };

  // Each level has its own count, so that warnings about strangers hide no error of the disk.
  void sink_it_(const spdlog::details::log_msg& message) override {
    Minute& minute = minutes_.at(message.level);
    if (const auto now = Clock::now(); now >= minute.end) {
      if (minute.lines > lines_per_minute)
        write(message, fmt::format("{} messages were left out", minute.lines - lines_per_minute));
      minute = {now + std::chrono::minutes(1)};
    }
    if (++minute.lines <= lines_per_minute) {
      write(message, printable({message.payload.data(), message.payload.size()}));
    } else if (minute.lines == lines_per_minute + 1) {
      write(message, "further messages of this level are left out for up to a minute");
    }
  }

  void flush_() override { out_.flush(); }

  void write(spdlog::details::log_msg message, const std::string& text) {
    message.payload = text;
    out_.log(message);
  }

  spdlog::sinks::stderr_sink_st out_;
  std::array<Minute, spdlog::level::n_levels> minutes_;
};

}  // namespace

void start_log() {
  spdlog::set_default_logger(
      std::make_shared<spdlog::logger>("clfd", std::make_shared<GuardedSink>()));
}

void set_log_level(LogLevel level) {
  constexpr std::array levels{spdlog::level::err, spdlog::level::warn, spdlog::level::info,
                              spdlog::level::debug};
  spdlog::set_level(levels.at(static_cast<size_t>(level)));
}

}  // namespace clf
