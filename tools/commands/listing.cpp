// `clf ls`, `clf stat` and `clf df`.
#include <fmt/chrono.h>
#include <fmt/format.h>

#include <cstdlib>

#include "storage_service/client/client.hpp"
#include "storage_service/layout/partition.hpp"
#include "tools/commands/commands.hpp"
#include "tools/copy/paths.hpp"
#include "tools/service/health.hpp"
#include "tools/terminal/json_output.hpp"
#include "tools/terminal/output.hpp"

namespace clf {
namespace {

const char* type_of(const Attributes& file) {
  return file.directory ? "directory" : file.is_link() ? "link" : "file";
}

std::tm local_time(int64_t time_ns) {
  const std::chrono::nanoseconds time(time_ns);
  return fmt::localtime(std::chrono::floor<std::chrono::seconds>(time).count());
}

// Without `examined` there is only what the metadata manager knows.
Json to_json(const std::string& path, const Attributes& file, bool examined) {
  Json object;
  put_name(object, "path", "clf:" + path);
  put_name(object, "name", base_name(path));
  object["type"] = type_of(file);
  object["mode"] = fmt::format("{:04o}", file.mode);
  if (file.is_link()) put_name(object, "target", file.link_target);
  if (!examined) return object;
  object["modified_ns"] = file.modified_ns;
  object["accessed_ns"] = file.accessed_ns;
  if (!file.is_file()) return object;
  object["size"] = file.size;
  object["stored"] = file.stored_bytes;
  object["layout"] = file.layout.empty() ? std::string(striped_layout) : file.layout;
  if (file.layout.empty()) object["striping_unit"] = file.striping.unit;
  object["subfiles"] = file.striping.factor;
  object["first_server"] = file.striping.first;
  return object;
}

std::string mode_text(const Attributes& file) {
  std::string text = (file.directory ? "d" : file.is_link() ? "l" : "-") + std::string("rwxrwxrwx");
  for (size_t bit = 0; bit < 9; ++bit) {
    if ((file.mode >> bit & 1) == 0) text[9 - bit] = '-';
  }
  for (size_t owner = 0; owner < 3; ++owner) {
    char& letter = text[9 - 3 * owner];
    if ((file.mode >> (9 + owner) & 1) != 0) letter = (letter == 'x' ? "tss" : "TSS")[owner];
  }
  return text;
}

class Lister {
 public:
  explicit Lister(const Arguments& arguments)
      : client_(chosen_config_path(arguments)),
        details_(arguments.has("long")),
        headings_(arguments.operands.size() > 1) {
    if (arguments.has("json")) files_ = Json::array();
  }

  void list(const std::string& operand) {
    const std::string path = without_prefix(operand);
    const Attributes file = client_.look_up(path, Follow::no);
    if (!file.directory && (details_ || !is_directory(client_, path)))
      return show(operand, path, details_ ? client_.stat(path, Follow::no) : file);
    if (headings_ && files_.is_null())
      fmt::print("{}{}:\n", first_ ? "" : "\n", shown_name(operand));
    first_ = false;
    list_directory(path);
  }

  void finish() const {
    if (!files_.is_null()) print_json({{"files", files_}});
  }

 private:
  // An entry that cannot be examined is still listed, and its error is thrown after the others.
  void list_directory(const std::string& path) {
    std::optional<Error> failure;
    for (DirectoryEntry& entry : client_.list(path)) {
      const std::string inner = path_in(path, entry.name);
      try {
        show(entry.name, inner, details_ ? client_.stat(inner, Follow::no) : entry.attributes);
      } catch (const Error& error) {
        // It was removed after the listing.
        if (error.code() == Code::not_found) continue;
        if (error.code() != Code::stale) throw;
        failure = error;
        show(entry.name, inner, entry.attributes, false);
      }
    }
    if (failure) throw Error(*failure);
  }

  void show(std::string_view name, const std::string& path, const Attributes& file,
            bool examined = true) {
    first_ = false;
    if (!files_.is_null()) return files_.push_back(to_json(path, file, details_ && examined));
    if (details_) {
      fmt::print("{} {:>14} {:%Y-%m-%d %H:%M} ", mode_text(file),
                 examined ? std::to_string(file.size) : "?", local_time(file.modified_ns));
    }
    fmt::print("{}{}\n", shown_name(name),
               details_ && file.is_link() ? " -> " + shown_name(file.link_target) : "");
  }

  Client client_;
  bool details_;
  bool headings_;
  bool first_ = true;
  Json files_;  // Null unless the output is JSON.
};

int ls(const Arguments& arguments) {
  Lister lister(arguments);
  std::vector<std::string> operands = arguments.operands;
  if (operands.empty()) operands.emplace_back("clf:/");
  const int status =
      for_each_path(operands, [&](const std::string& operand) { lister.list(operand); });
  lister.finish();
  return status;
}

void print_attributes(const std::string& operand, const Attributes& file) {
  fmt::print("{}\n  type      {}\n  mode      {:04o}\n  modified  {:%Y-%m-%d %H:%M:%S}\n",
             shown_name(operand), type_of(file), file.mode, local_time(file.modified_ns));
  if (file.is_link()) fmt::print("  target    {}\n", shown_name(file.link_target));
  if (!file.is_file()) return;
  const Striping& striping = file.striping;
  fmt::print(
      "  stored    {}\n  size      {}\n  layout    {}\n  subfiles  {}, the first on server {}\n",
      file.stored_bytes, file.size,
      file.layout.empty() ? fmt::format("{} in units of {}", striped_layout, striping.unit)
                          : shown_message(file.layout),
      striping.factor, striping.first);
}

int show_attributes(const Arguments& arguments) {
  Client client(chosen_config_path(arguments));
  const Follow follow = arguments.has("dereference") ? Follow::yes : Follow::no;
  Json files = Json::array();
  const int status = for_each_path(arguments.operands, [&](const std::string& operand) {
    const std::string path = without_prefix(operand);
    const Attributes file = client.stat(path, follow);
    arguments.has("json") ? files.push_back(to_json(path, file, true))
                          : print_attributes(operand, file);
  });
  if (arguments.has("json")) print_json({{"files", files}});
  return status;
}

void print_space(const std::vector<ServerSpace>& servers) {
  constexpr auto row = "{:8} {:>10} {:>10} {:>5}\n";
  const auto print_row = [&](const std::string& name, const ServerSpace& space) {
    if (!space.error.empty() || space.total <= 0) return fmt::print(row, name, "-", "-", "-");
    const double free = static_cast<double>(space.available) / static_cast<double>(space.total);
    fmt::print(row, name, shown_size(space.total), shown_size(space.available),
               fmt::format("{:.0f}%", 100 * free));
  };
  fmt::print(row, "SERVER", "SIZE", "AVAILABLE", "FREE");
  for (const ServerSpace& server : servers) print_row(fmt::format("io-{}", server.index), server);
  print_row("total", sum_of(servers));
}

Json to_json(const std::vector<ServerSpace>& servers) {
  const ServerSpace sum = sum_of(servers);
  Json all{{"size", sum.total}, {"available", sum.available}, {"servers", Json::array()}};
  for (const ServerSpace& server : servers) {
    all["servers"].push_back(
        server.error.empty()
            ? Json{{"index", server.index}, {"size", server.total}, {"available", server.available}}
            : Json{{"index", server.index}, {"error", server.error}});
  }
  return all;
}

int df(const Arguments& arguments) {
  const std::vector<ServerSpace> servers =
      Client(chosen_config_path(arguments), query_timeout).space();
  arguments.has("json") ? print_json(to_json(servers)) : print_space(servers);
  int status = EXIT_SUCCESS;
  for (const ServerSpace& server : servers) {
    if (server.error.empty()) continue;
    report(server.error);
    status = EXIT_FAILURE;
  }
  return status;
}

}  // namespace

Command ls_command() {
  return {.name = "ls",
          .synopsis = "[--data DIR] [-l] [--json] [clf:/PATH...]",
          .summary = "List files in clf",
          .details = "A name that is not plain text is shown in double quotes, with C escapes.",
          .options = {service_option,
                      {"long,l", nullptr, "also show mode, size and time"},
                      json_option},
          .operands = Operands::optional,
          .run = ls};
}

Command stat_command() {
  return {.name = "stat",
          .synopsis = "[--data DIR] [-L] [--json] clf:/PATH...",
          .summary = "Show a file's size, time and layout",
          .details = "A relative path starts at the root.",
          .options = {service_option,
                      {"dereference,L", nullptr, "show what a link leads to"},
                      json_option},
          .operands = Operands::required,
          .run = show_attributes};
}

Command df_command() {
  return {.name = "df",
          .synopsis = "[--data DIR] [--json]",
          .summary = "Show the space on the I/O servers' disks",
          .details =
              "The total counts a file system once, however many servers share it. The exit\n"
              "status is 1 if a server is down.",
          .options = {service_option, json_option},
          .run = df};
}

}  // namespace clf
