#include "mpi_io/file/selection.hpp"

#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cstdlib>

#include "base/text.hpp"
#include "base/warning.hpp"
#include "mpi_io/file/backing_choice.hpp"
#include "mpi_io/file/forced_file_system.hpp"
#include "mpi_io/hints/hints_file.hpp"
#include "storage_service/config/mount_records.hpp"
#include "storage_service/config/mount_table.hpp"

namespace clf {
namespace {

constexpr std::string_view clf_prefix = "clf:";
// Any other text before a colon is a part of the name.
constexpr auto romio_prefixes =
    std::to_array<std::string_view>({"ufs:", "nfs:", "testfs:", "xfs:", "pvfs2:", "gpfs:", "panfs:",
                                     "lustre:", "daos:", "ime:", "quobyte:"});

enum class Choice : uint8_t { none, clf, other };

Choice choice_of(std::string_view file_system) {
  return names_clf(file_system) ? Choice::clf : Choice::other;
}

Choice choice_of(const HintList& hints) {
  if (hints.contains(backing_hint)) return Choice::clf;
  const auto hint = hints.find(selecting_hint);
  return hint == hints.end() ? Choice::none : choice_of(hint->second);
}

Choice choice_of(const HintsFile& file) {
  if (file.backing()) return Choice::clf;
  return file.file_system() ? choice_of(*file.file_system()) : Choice::none;
}

// ROMIO passes over a hint that it does not know, and the file would be a local one without a word.
void warn_if_clf_was_meant(const HintList& hints) {
  for (const auto& [key, value] : hints) {
    const GivenHint hint{key, value};
    const std::string name = to_lower(trim(value)) + ":";
    const auto is_named = [&](std::string_view prefix) { return name.starts_with(prefix); };
    if (key == selecting_hint && !names_clf(value) &&
        std::ranges::none_of(romio_prefixes, is_named)) {
      warn_once(hint.text("no such file system, so the file is not on clf"));
    } else if (key != selecting_hint && names_clf(value)) {
      warn_once(hint.text(fmt::format("only {} selects clf", selecting_hint)));
    }
  }
}

// In lower case, with its colon. Empty if there is no colon.
std::string prefix_of(const std::string& name) {
  return to_lower(name.substr(0, name.find(':') + 1));
}

// This rank's own arguments, strongest first. As in ROMIO, the environment overrides a prefix, but
// for "ufs:", which is how a program keeps a file local when all others go to clf.
Choice choice_of(Selection& selection) {
  const std::string prefix = prefix_of(selection.name);
  if (prefix == clf_prefix) return Choice::clf;
  if (prefix == "ufs:") return Choice::other;
  // Darshan writes its log through MPI-IO, and then renames it with POSIX calls.
  if (selection.name.ends_with(".darshan_partial")) return Choice::other;
  const bool romio_prefix = std::ranges::count(romio_prefixes, prefix) != 0;
  if (const std::string forced = forced_file_system(); !forced.empty()) {
    if (romio_prefix) selection.name.erase(0, prefix.size());
    return choice_of(forced);
  }
  return romio_prefix ? Choice::other : choice_of(selection.hints);
}

bool redirect_from_mount(Selection& selection, bool follow_links) {
  const auto mounted = MountTable().resolve(selection.name, follow_links);
  if (!mounted) return false;
  selection.name = std::string(clf_prefix) + mounted->path;
  selection.config_path = mounted->config_path;
  return true;
}

std::optional<RecordedMount> mount_on_other_host(const std::string& name) {
  const char* config_path = std::getenv("CLF_CONFIG");
  return config_path == nullptr ? std::nullopt : find_recorded_mount(config_path, name);
}

// The file would be a local one, which the mount hides. Going to clf instead would be as wrong if
// the record has outlived its mount.
Error missing_mount(const std::string& name, const RecordedMount& mount) {
  return {
      Code::unreachable,
      fmt::format("{} lies under the clf mount {}, which no rank's host has. Mount it there too, "
                  "or use clf:. If that mount has ended, remove {}",
                  name, mount.mount_point, mount.record)};
}

// Ranks whose hosts lack the mount take the name and the service from the first that has it.
void adopt_mount(const Group& group, const std::string& given_name, Selection& selection) {
  const std::vector<int64_t> mounted = group.gather<int64_t>(selection.config_path.has_value());
  const auto first = std::ranges::find(mounted, 1) - mounted.begin();
  ByteWriter writer;
  if (group.rank() == first) {
    writer.put_string(given_name);
    writer.put_string(selection.name);
    writer.put_string(*selection.config_path);
  }
  const Bytes told = group.gather_bytes(writer.take(), Group::Receivers::all)[first];
  FirstError adoption;
  adoption.run([&] {
    if (has_clf_prefix(selection.name)) return;
    ByteReader reader(told);
    if (reader.get_string() != given_name) {
      throw MpiError(MPI_ERR_NOT_SAME, "the file name lies under a clf mount on only some ranks");
    }
    selection.name = reader.get_string();
    // Should CLF_CONFIG name another service, the file's servers refuse its key.
    const std::string config_path = reader.get_string();
    if (::access(config_path.c_str(), F_OK) == 0) selection.config_path = config_path;
  });
  agree(group, adoption);
}

// Sums both in one reduction.
void sum_over(const Group& group, std::span<int32_t> first, std::span<int32_t> second) {
  std::vector<int32_t> both(first.begin(), first.end());
  both.insert(both.end(), second.begin(), second.end());
  group.reduce(std::span(both), MPI_SUM);
  std::ranges::copy(std::span(both).first(first.size()), first.begin());
  std::ranges::copy(std::span(both).last(second.size()), second.begin());
}

}  // namespace

bool has_clf_prefix(const std::string& name) {
  return prefix_of(name) == clf_prefix;
}

std::string path_of(const std::string& name) {
  return has_clf_prefix(name) ? name.substr(clf_prefix.size()) : name;
}

bool asks_for_clf(const char* filename, HintList hints) {
  if (filename == nullptr) return false;
  Selection selection{filename, std::move(hints)};
  const Choice choice = choice_of(selection);
  if (choice == Choice::other || has_clf_prefix(selection.name)) return choice == Choice::clf;
  const HintsFile file;
  if (choice == Choice::none && choice_of(file) != Choice::clf) return false;
  const std::optional<GivenHint> hint = find_backing_hint(selection.hints, &file);
  bool real = false;
  ignore_errors([&] { real = hint && parse_backing(hint->value) != Backing::none; });
  return !real;
}

std::optional<Selection> select_clf(const Group& group, const char* filename, MPI_Info info,
                                    bool follow_links) {
  Selection selection;
  bool mounted = false;
  std::optional<RecordedMount> elsewhere;
  Choice choice = Choice::other;  // The MPI's own open reports a null name or a bad info object.
  ignore_errors([&] {
    if (filename == nullptr) return;
    selection = {filename, read_info(info)};
    choice = choice_of(selection);
    if (choice == Choice::other || has_clf_prefix(selection.name)) return;
    mounted = redirect_from_mount(selection, follow_links);
    if (mounted) choice = Choice::clf;
    if (!mounted && group.rank() == 0) elsewhere = mount_on_other_host(selection.name);
  });
  std::optional<HintsFile> file;
  if (group.rank() == 0 && choice != Choice::other) file.emplace();
  if (file && choice == Choice::none) choice = choice_of(*file);
  BackingVotes votes;
  if (choice == Choice::none) votes.add_default();
  if (choice == Choice::clf) {
    if (const auto hint = find_backing_hint(selection.hints, file ? &*file : nullptr))
      votes.add_hint(*hint);
  }

  std::array<int32_t, 5> choices{choice == Choice::clf, choice == Choice::other, mounted,
                                 elsewhere.has_value(), has_clf_prefix(selection.name)};
  sum_over(group, choices, votes.counts());
  const auto [for_clf, for_other, with_mount, with_mount_elsewhere, with_prefix] = choices;
  if (with_mount == 0 && with_mount_elsewhere != 0) {
    run_on_root(group, [&] {
      if (elsewhere) throw missing_mount(selection.name, *elsewhere);
    });
  }
  const std::optional<Backing> backing = votes.decide(group, for_clf != 0);
  if (for_clf == 0 && group.rank() == 0) {
    HintList hints = selection.hints;
    if (file && file->file_system()) hints.emplace(selecting_hint, *file->file_system());
    warn_if_clf_was_meant(hints);
  }
  if (!backing) return std::nullopt;
  if (with_prefix == 0) selection.backing = *backing;
  if (for_other != 0) {
    throw MpiError(MPI_ERR_NOT_SAME, "some ranks select clf, and others another file system");
  }
  if (with_mount != 0 && with_mount != group.size()) adopt_mount(group, filename, selection);

  selection.defaults =
      decode_hints(bytes_from_root(group, [&] { return file ? file->use() : Bytes(); }));
  return selection;
}

}  // namespace clf
