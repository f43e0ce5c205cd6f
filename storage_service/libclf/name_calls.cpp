// The functions of clf.h that take a path.
#include <fmt/format.h>

#include <array>
#include <atomic>
#include <limits>

#include "base/error.hpp"
#include "base/error_context.hpp"
#include "base/text.hpp"
#include "storage_service/layout/partition.hpp"
#include "storage_service/libclf/boundary.hpp"
#include "storage_service/libclf/file_description.hpp"

// NOLINTNEXTLINE(readability-identifier-naming): clf.h names it.
struct clf_dir {
  std::vector<clf::DirectoryEntry> listing;
  std::vector<clf_dirent> entries;  // Their names point into `listing`.
  std::atomic<size_t> next = 0;
};

namespace clf {
namespace {

constexpr mode_t permission_bits = 07777;

void check_flags(int flags) {
  // No connection outlives an exec, and no file is a terminal.
  constexpr int honoured = O_ACCMODE | O_CREAT | O_EXCL | O_TRUNC | O_SYNC | O_CLOEXEC | O_NOCTTY;
  require((flags & O_APPEND) == 0,
          "O_APPEND is not supported, since clf cannot append atomically; seek to the end");
  if ((flags & ~honoured) != 0) {
    throw Error(Code::invalid_argument,
                fmt::format("the open flags {:#o} are not supported", flags & ~honoured));
  }
  require((flags & O_ACCMODE) != O_ACCMODE, "O_WRONLY and O_RDWR exclude each other");
  require((flags & O_EXCL) == 0 || (flags & O_CREAT) != 0, "O_EXCL needs O_CREAT");
  require((flags & O_TRUNC) == 0 || (flags & O_ACCMODE) != O_RDONLY, "O_TRUNC needs write access");
}

struct Hints {
  Striping striping;
  std::string_view layout = striped_layout;
};

void apply_hint(Hints& hints, std::string_view hint) {
  Striping& striping = hints.striping;
  constexpr auto keys = std::to_array<std::string_view>(
      {"striping_unit", "striping_factor", "start_iodevice", "clf_layout"});
  const size_t equals = hint.find('=');
  require(equals != hint.npos, "expected key=value");
  const std::string_view key = keys.at(parse_choice(hint.substr(0, equals), keys));
  const std::string_view value = hint.substr(equals + 1);
  if (key == "clf_layout") {
    hints.layout = value;
  } else if (key == "striping_unit") {
    striping.unit = parse_size(value, 1, max_stripe_unit);
  } else if (key == "striping_factor") {
    striping.factor =
        static_cast<int32_t>(parse_integer(value, 1, std::numeric_limits<int32_t>::max()));
  } else {
    striping.first = static_cast<int32_t>(parse_integer(value, 0, max_servers - 1));
  }
}

Hints parse_hints(const char* const* hints) {
  Hints parsed;
  for (; hints != nullptr && *hints != nullptr; ++hints) {
    with_context(fmt::format("the hint {:?}", *hints), [&] { apply_hint(parsed, *hints); });
  }
  return parsed;
}

std::shared_ptr<FileDescription> open_path(const char* path, int flags, mode_t mode,
                                           const char* const* hints) {
  check_flags(flags);
  const Hints parsed = parse_hints(hints);
  OpenOptions options{.create = (flags & O_CREAT) != 0,
                      .exclusive = (flags & O_EXCL) != 0,
                      .mode = mode & permission_bits,
                      .striping = parsed.striping,
                      .read_only = (flags & O_ACCMODE) == O_RDONLY};
  const std::shared_ptr<Client> client = Client::from_environment();
  options.partition = with_context("the hint clf_layout", [&] {
    return parse_layout(parsed.layout, {client->config().servers, parsed.striping.unit});
  });
  auto file =
      std::make_shared<FileDescription>(client, client->open(client_path(path), options), flags);
  if ((flags & O_TRUNC) != 0 && !file->file().ticket().created) file->file().resize(0);
  return file;
}

}  // namespace
}  // namespace clf

using clf::Client;
using clf::client_path;
using clf::guarded;

int clf_open(const char* path, int flags, mode_t mode) {
  return clf_open_with_hints(path, flags, mode, nullptr);
}

int clf_open_with_hints(const char* path, int flags, mode_t mode, const char* const* hints) {
  return guarded([&] { return clf::add_descriptor(clf::open_path(path, flags, mode, hints)); });
}

int clf_stat(const char* path, clf_attributes* attributes) {
  return guarded([&] {
    clf::export_attributes(Client::from_environment()->stat(client_path(path)), attributes);
  });
}

int clf_truncate(const char* path, int64_t size) {
  return guarded([&] {
    clf::require(size >= 0, "the size is negative");
    clf::open_path(path, O_WRONLY, 0, nullptr)->file().resize(size);
  });
}

int clf_unlink(const char* path) {
  return guarded([&] { Client::from_environment()->remove_file(client_path(path)); });
}

int clf_rename(const char* from, const char* to) {
  return guarded([&] { Client::from_environment()->rename(client_path(from), client_path(to)); });
}

int clf_mkdir(const char* path, mode_t mode) {
  return guarded([&] {
    Client::from_environment()->make_directory(client_path(path), mode & clf::permission_bits,
                                               /*parents=*/false);
  });
}

int clf_rmdir(const char* path) {
  return guarded([&] { Client::from_environment()->remove_directory(client_path(path)); });
}

clf_dir* clf_opendir(const char* path) {
  return guarded([&] {
    auto directory = std::make_unique<clf_dir>();
    directory->listing = Client::from_environment()->list(client_path(path));
    for (const auto& [name, attributes, used] : directory->listing) {
      directory->entries.push_back({name.c_str(), attributes.id, clf::posix_mode(attributes)});
    }
    return directory.release();
  });
}

const clf_dirent* clf_readdir(clf_dir* directory) {
  return guarded([&]() -> const clf_dirent* {
    clf::require(directory != nullptr, "the directory is NULL");
    const size_t position = directory->next++;
    return position < directory->entries.size() ? &directory->entries[position] : nullptr;
  });
}

int clf_closedir(clf_dir* directory) {
  return guarded([&] {
    clf::require(directory != nullptr, "the directory is NULL");
    delete directory;
  });
}
