// `clf cp`.
#include <fmt/format.h>

#include <cerrno>
#include <filesystem>
#include <future>
#include <set>

#include "tools/commands.hpp"
#include "tools/copy_place.hpp"
#include "tools/paths.hpp"
#include "tools/signals.hpp"

namespace clf {
namespace {

constexpr size_t buffer_size = size_t{8} << 20;

// Writes one buffer while it reads the other.
void stream(Source& source, Target& target) {
  // A small file must not pay for clearing them.
  const auto buffers = std::make_unique_for_overwrite<std::byte[]>(2 * buffer_size);
  std::future<void> writing;
  for (size_t turn = 0, count = buffer_size; count == buffer_size; ++turn) {
    const std::span buffer(&buffers[turn % 2 * buffer_size], buffer_size);
    count = source.read(buffer);
    if (writing.valid()) writing.get();
    throw_if_interrupted();
    writing = std::async(std::launch::async,
                         [&target, bytes = buffer.first(count)] { target.write(bytes); });
  }
  writing.get();
  // A signal that ended the writer of a pipe looks like the end of the data.
  throw_if_interrupted();
}

class Copier {
 public:
  explicit Copier(const std::string& config_path)
      : local_(local_place()), clf_(clf_place(std::make_shared<Client>(config_path))) {}

  bool is_directory(const std::string& operand) {
    const std::optional<Attributes> found = find(operand);
    return found && found->directory;
  }

  void copy(const std::string& from, const std::string& to) {
    if (!has_prefix(from) && !has_prefix(to)) {
      throw Error(
          Code::invalid_argument,
          fmt::format("neither {} nor {} is in clf; write a clf path as clf:/a/b", from, to));
    }
    std::optional<Attributes> model = find(from);
    if (!model) throw system_error(from, ENOENT);
    if (model->directory) throw system_error("cannot copy " + from, EISDIR);
    const std::optional<Attributes> old = find(to);
    if (old && old->directory) throw system_error("cannot write " + to, EISDIR);
    if (old && has_prefix(from) && has_prefix(to) && old->id == model->id) {
      throw Error(Code::invalid_argument, fmt::format("{} and {} are the same file", from, to));
    }
    if (written_.contains(to)) {
      throw Error(Code::exists,
                  fmt::format("{} would replace {}, which was just copied", from, to));
    }
    model->mode = old ? old->mode : masked_mode(model->mode);

    const auto source = place_of(from).open(without_prefix(from));
    const auto target = place_of(to).create(without_prefix(to), *model, old.has_value());
    stream(*source, *target);
    target->commit();
    written_.insert(to);
  }

 private:
  Place& place_of(const std::string& operand) { return has_prefix(operand) ? *clf_ : *local_; }
  std::optional<Attributes> find(const std::string& operand) {
    return place_of(operand).find(without_prefix(operand));
  }

  std::unique_ptr<Place> local_;
  std::unique_ptr<Place> clf_;
  std::set<std::string> written_;
};

int cp(const Arguments& arguments) {
  const std::string& target = arguments.operands.back();
  const auto sources = std::span(arguments.operands).first(arguments.operands.size() - 1);
  if (sources.empty()) throw Error(Code::invalid_argument, "a target is missing after " + target);
  Copier copier(chosen_config_path(arguments));
  const bool into = copier.is_directory(target);
  if (!into && (sources.size() > 1 || target.ends_with('/'))) {
    throw Error(Code::not_a_directory, target + ": no such directory");
  }
  defer_signals();
  return for_each_path(sources, [&](const std::string& source) {
    const std::filesystem::path inside =
        std::filesystem::path(target) / base_name(without_prefix(source));
    copier.copy(source, into ? inside.string() : target);
  });
}

}  // namespace

Command cp_command() {
  return {.name = "cp",
          .synopsis = "[--data DIR] SOURCE... TARGET",
          .summary = "Copy files into, out of or within clf",
          .details =
              "A clf path is written clf:/a/b; any other is local. If TARGET is a directory, the\n"
              "files go into it. A copy takes its final name only when it is whole.",
          .options = {service_option},
          .operands = Operands::required,
          .run = cp};
}

}  // namespace clf
