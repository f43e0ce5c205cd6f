#include "storage_service/config/config.hpp"

#include <fmt/format.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstdlib>
#include <filesystem>

#include "base/error.hpp"
#include "base/error_context.hpp"
#include "base/text.hpp"
#include "base/whole_file.hpp"
#include "storage_service/config/interface.hpp"

namespace clf {
namespace {

constexpr int64_t max_timeout_seconds = 7 * 24 * 3600;

std::string parse_address(std::string_view text) {
  if (text.empty()) return {};
  const size_t colon = text.rfind(':');
  if (colon == 0 || colon == text.npos || text.find_first_of(" \t=") != text.npos) {
    throw Error(Code::invalid_argument, fmt::format("{:?} is not host:port", text));
  }
  return fmt::format("{}:{}", to_lower(text.substr(0, colon)),
                     parse_integer(text.substr(colon + 1), 1, 65535));
}

constexpr int64_t max_memory = int64_t{1} << 50;
constexpr int max_cache_managers = 4096;
constexpr int64_t min_cache_memory = int64_t{2} << 20;
// In the order of their enumerations.
constexpr auto rdma_methods = std::to_array<std::string_view>({"auto", "pack", "gather", "pieces"});
constexpr auto log_levels = std::to_array<std::string_view>({"error", "warning", "info", "debug"});
constexpr auto ucx_paths = std::to_array<std::string_view>({"shm", "rc"});

std::string parse_device(std::string_view text) {
  if (text.empty() || text.find_first_of(" \t=:,") != text.npos) {
    throw Error(Code::invalid_argument,
                fmt::format("{:?} is not auto or the name of one device, such as mlx5_0", text));
  }
  return to_lower(text) == "auto" ? "" : std::string(text);
}

std::vector<std::string> parse_served(std::string_view text) {
  std::vector<std::string> directories;
  while (!text.empty()) {
    const std::string_view directory = trim(text.substr(0, text.find(':')));
    text.remove_prefix(std::min(text.find(':'), text.size() - 1) + 1);
    if (directory.empty()) continue;
    if (!directory.starts_with('/'))
      throw Error(Code::invalid_argument, fmt::format("{:?} is not an absolute path", directory));
    directories.emplace_back(directory);
  }
  return directories;
}

// One key of the file.
struct Field {
  std::string_view key;
  std::string_view comment;
  void (*parse)(Config& config, std::string_view text);
  std::string (*format)(const Config& config);
};

constexpr auto fields = std::to_array<Field>({
    {"manager", "Where the metadata manager listens. It writes this when it starts.",
     [](Config& config, std::string_view text) { config.manager = parse_address(text); },
     [](const Config& config) { return config.manager; }},
    {"servers", "The number of I/O servers. It is fixed by the first start.",
     [](Config& config, std::string_view text) {
       config.servers = static_cast<int>(parse_integer(text, 1, max_servers));
     },
     [](const Config& config) { return std::to_string(config.servers); }},
    {"cache_managers", "The number of cache managers. Change it only while the service is stopped.",
     [](Config& config, std::string_view text) {
       config.cache_managers = parse_cache_managers(text);
     },
     [](const Config& config) { return std::to_string(config.cache_managers); }},
    {"cache_memory", "The memory of each cache manager.",
     [](Config& config, std::string_view text) { config.cache_memory = parse_cache_memory(text); },
     [](const Config& config) { return format_size(config.cache_memory); }},
    {"transport", "What clients use unless they choose for themselves.",
     [](Config& config, std::string_view text) {
       config.transport = parse_transport(to_lower(text));
     },
     [](const Config& config) { return std::string(to_string(config.transport)); }},
    {"timeout", "The seconds that a call waits for a daemon that makes no progress.",
     [](Config& config, std::string_view text) {
       config.timeout = std::chrono::seconds(parse_integer(text, 1, max_timeout_seconds));
     },
     [](const Config& config) { return std::to_string(config.timeout.count()); }},
    {"reconnect", "The seconds that a call waits for a daemon that has gone to come back.",
     [](Config& config, std::string_view text) {
       config.reconnect = std::chrono::seconds(parse_integer(text, 0, max_timeout_seconds));
     },
     [](const Config& config) { return std::to_string(config.reconnect.count()); }},
    {"interface", "Where daemons listen: auto, an interface such as ib0, or an IPv4 subnet.",
     [](Config& config, std::string_view text) { config.interface = parse_interface(text); },
     [](const Config& config) { return config.interface.empty() ? "auto" : config.interface; }},
    {"log_level", "What daemons log: error, warning, info or debug.",
     [](Config& config, std::string_view text) { config.log_level = parse_log_level(text); },
     [](const Config& config) {
       return std::string(log_levels.at(static_cast<size_t>(config.log_level)));
     }},
    {"serve", "The directories whose files clients may use in place, with colons between them.",
     [](Config& config, std::string_view text) { config.served = parse_served(text); },
     [](const Config& config) { return fmt::format("{}", fmt::join(config.served, ":")); }},
    {"rdma_device", "The RDMA device to use, such as mlx5_0. With auto, clf chooses.",
     [](Config& config, std::string_view text) {
       config.transport_settings.rdma_device = parse_device(text);
     },
     [](const Config& config) {
       const std::string& device = config.transport_settings.rdma_device;
       return device.empty() ? "auto" : device;
     }},
    {"rdma_port", "Its port, from 1. With auto, clf chooses.",
     [](Config& config, std::string_view text) {
       config.transport_settings.rdma_port =
           to_lower(text) == "auto" ? 0 : static_cast<int>(parse_integer(text, 1, 255));
     },
     [](const Config& config) {
       const int port = config.transport_settings.rdma_port;
       return port == 0 ? "auto" : std::to_string(port);
     }},
    {"rdma_method", "How verbs moves data: auto, or for comparison pack, gather or pieces.",
     [](Config& config, std::string_view text) {
       config.transport_settings.rdma_method =
           static_cast<RdmaMethod>(parse_choice(text, rdma_methods));
     },
     [](const Config& config) {
       return std::string(
           rdma_methods.at(static_cast<size_t>(config.transport_settings.rdma_method)));
     }},
    {"pin_cache", "How much of a client's memory stays registered between accesses.",
     [](Config& config, std::string_view text) {
       config.transport_settings.pin_cache = parse_size(text, 0, max_memory);
     },
     [](const Config& config) { return format_size(config.transport_settings.pin_cache); }},
    {"registered_memory", "The most memory that one I/O server registers for RDMA.",
     [](Config& config, std::string_view text) {
       config.transport_settings.registered_memory = parse_size(text, 0, max_memory);
     },
     [](const Config& config) { return format_size(config.transport_settings.registered_memory); }},
    {"ucx_path", "What the transport ucx runs over: shm (shared memory) or rc (an RDMA fabric).",
     [](Config& config, std::string_view text) {
       config.transport_settings.ucx_path = static_cast<UcxPath>(parse_choice(text, ucx_paths));
     },
     [](const Config& config) {
       return std::string(ucx_paths.at(static_cast<size_t>(config.transport_settings.ucx_path)));
     }},
});

size_t field_position(std::string_view key) {
  std::array<std::string_view, fields.size()> keys;
  std::ranges::transform(fields, keys.begin(), &Field::key);
  return with_context("unknown key", [&] { return parse_choice(key, keys); });
}

Config parse_config(const std::string& path, const std::vector<Setting>& settings) {
  Config config;
  std::array<int, fields.size()> set_on_line{};
  for (const Setting& setting : settings) {
    std::string place = fmt::format("{}:{}", path, setting.line);
    try {
      const size_t position = field_position(setting.key);
      const Field& field = fields[position];
      place += fmt::format(": {}", field.key);
      const std::string before = field.format(config);
      field.parse(config, setting.value);
      if (set_on_line[position] != 0 && field.format(config) != before) {
        throw Error(Code::invalid_argument,
                    fmt::format("line {} sets it to {}; keep one of the two", set_on_line[position],
                                before));
      }
      set_on_line[position] = setting.line;
    } catch (const Error& error) {
      throw error.within(place);
    }
  }
  return config;
}

std::vector<std::string> new_lines(const Config& config) {
  std::vector<std::string> lines{
      "# The settings of one clf instance. Clients find this file through CLF_CONFIG."};
  for (const Field& field : fields) {
    lines.push_back(fmt::format("\n# {}\n{} = {}", field.comment, field.key, field.format(config)));
  }
  return lines;
}

std::vector<std::string> edited_lines(const std::string& path, const Config& config) {
  std::vector<std::string> lines = read_lines(path);
  const std::vector<Setting> settings = read_settings(path);
  const Config stored = parse_config(path, settings);
  for (const Field& field : fields) {
    if (field.format(config) == field.format(stored)) continue;
    const std::string assignment = fmt::format("{} = {}", field.key, field.format(config));
    for (const Setting& setting : settings) {
      if (setting.key != field.key) continue;
      std::string& line = lines.at(setting.line - 1);
      const std::string comment = line.substr(without_comment(line).size());
      line = comment.empty() ? assignment : fmt::format("{}  {}", assignment, comment);
    }
    if (std::ranges::count(settings, field.key, &Setting::key) == 0) lines.push_back(assignment);
  }
  return lines;
}

std::string key_path_beside(const std::string& config_path) {
  return std::filesystem::path(config_path).replace_filename("clf.key");
}

}  // namespace

int parse_cache_managers(std::string_view text) {
  return static_cast<int>(parse_integer(text, 0, max_cache_managers));
}

int64_t parse_cache_memory(std::string_view text) {
  return parse_size(text, min_cache_memory, max_memory);
}

LogLevel parse_log_level(std::string_view text) {
  return static_cast<LogLevel>(parse_choice(text, log_levels));
}

std::string config_path_in(const std::string& data_directory) {
  return std::filesystem::path(data_directory) / "clf.conf";
}

Config read_config(const std::string& config_path) {
  try {
    return parse_config(config_path, read_settings(config_path));
  } catch (const Error& error) {
    if (error.code() == Code::not_found || error.code() == Code::not_a_directory) {
      throw Error(Code::unreachable,
                  fmt::format("no clf service: {} (`clf start` creates it)", error.what()));
    }
    if (error.code() != Code::is_a_directory) throw;
    throw Error(Code::unreachable, fmt::format("{} is a directory; the configuration is {}",
                                               config_path, config_path_in(config_path)));
  }
}

Key read_key(const std::string& config_path) {
  const std::string path = key_path_beside(config_path);
  std::string context = "no key for the clf service";
  try {
    std::string digits;
    for (const std::string& line : read_lines(path)) digits += trim(without_comment(line));
    context = path;
    return Key::from_hex(to_lower(digits));
  } catch (const Error& error) {
    throw Error(Code::access_denied, error.what()).within(context);
  }
}

void write_config(const std::string& config_path, const Config& config) {
  const bool exists = ::access(config_path.c_str(), F_OK) == 0;
  const auto lines = exists ? edited_lines(config_path, config) : new_lines(config);
  if (exists && lines == read_lines(config_path)) return;
  write_whole_file(config_path, fmt::format("{}\n", fmt::join(lines, "\n")), IfExists::replace);
}

void publish_manager(const std::string& config_path, const std::string& address) {
  const auto publish_in = [&](const std::string& path) {
    Config config = read_config(path);
    config.manager = address;
    write_config(path, config);
  };
  publish_in(config_path);
  namespace fs = std::filesystem;
  for (const auto& entry : fs::directory_iterator(fs::absolute(config_path).parent_path())) {
    const fs::path& path = entry.path();
    if (!path.filename().string().starts_with(job_file_prefix) || path.extension() != ".conf")
      continue;
    try {
      publish_in(path);
    } catch (const Error&) {
      // Its job has just ended, or will report the cause itself.
    }
  }
}

void ensure_key(const std::string& config_path) {
  const std::string path = key_path_beside(config_path);
  struct stat status {};
  if (::stat(path.c_str(), &status) != 0) {
    write_whole_file(path, Key::generate().to_hex() + "\n", IfExists::keep);
  } else if ((status.st_mode & 077) != 0 && ::chmod(path.c_str(), 0600) != 0) {
    const int cause = errno;
    throw system_error("cannot make " + path + " private", cause);
  }
}

std::string config_path_from_environment() {
  const char* path = std::getenv("CLF_CONFIG");
  if (path == nullptr || *path == '\0') {
    throw Error(Code::unreachable,
                "no clf service: CLF_CONFIG is not set. Use `clf run`, or `clf start --data DIR` "
                "and `export CLF_CONFIG=DIR/clf.conf`");
  }
  return path;
}

}  // namespace clf
