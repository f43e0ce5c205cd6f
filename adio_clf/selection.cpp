#include "adio_clf/selection.hpp"

#include <algorithm>
#include <array>
#include <cstdlib>

#include "adio_clf/hints_file.hpp"
#include "storage_service/config/text.hpp"

namespace clf {
namespace {

constexpr std::string_view clf_prefix = "clf:";
// Any other text before a colon is a part of the name.
constexpr auto romio_prefixes =
    std::to_array<std::string_view>({"ufs:", "nfs:", "testfs:", "xfs:", "pvfs2:", "gpfs:", "panfs:",
                                     "lustre:", "daos:", "ime:", "quobyte:"});

enum class Vote : uint8_t { none, clf, other };

Vote vote_of(std::string_view file_system) {
  return names_clf(file_system) ? Vote::clf : Vote::other;
}

Vote vote_of(const HintList& hints) {
  const auto hint = hints.find(selecting_hint);
  return hint == hints.end() ? Vote::none : vote_of(hint->second);
}

// In lower case, with its colon. Empty if there is no colon.
std::string prefix_of(const std::string& name) {
  return to_lower(name.substr(0, name.find(':') + 1));
}

// This rank's own arguments, strongest first. As in ROMIO, the environment overrides a prefix.
Vote vote_of(Selection& selection) {
  const std::string prefix = prefix_of(selection.name);
  if (prefix == clf_prefix) return Vote::clf;
  const bool romio_prefix = std::ranges::count(romio_prefixes, prefix) != 0;
  if (const char* forced = std::getenv("ROMIO_FSTYPE_FORCE"); forced && *forced) {
    if (romio_prefix) selection.name.erase(0, prefix.size());
    return vote_of(forced);
  }
  return romio_prefix ? Vote::other : vote_of(selection.hints);
}

}  // namespace

bool has_clf_prefix(const std::string& name) {
  return prefix_of(name) == clf_prefix;
}

std::string path_of(const std::string& name) {
  return has_clf_prefix(name) ? name.substr(clf_prefix.size()) : name;
}

std::optional<Selection> select_clf(const Group& group, const char* filename, MPI_Info info) {
  Selection selection;
  Vote vote = Vote::other;  // ROMIO reports a null name or a bad info object.
  Attempts().run([&] {
    if (filename == nullptr) return;
    selection = {filename, read_info(info)};
    vote = vote_of(selection);
  });
  std::optional<HintsFile> file;
  if (group.rank() == 0 && vote != Vote::other) file.emplace();
  if (file && vote == Vote::none && file->file_system()) vote = vote_of(*file->file_system());

  std::array<int32_t, 2> votes{vote == Vote::clf, vote == Vote::other};
  group.sum(votes);
  if (votes[0] == 0) return std::nullopt;
  if (votes[1] != 0) {
    throw MpiError(MPI_ERR_NOT_SAME, "some ranks select clf, and others another file system");
  }

  selection.defaults = decode_hints(group.ask_root([&] { return file ? file->use() : Bytes(); }));
  return selection;
}

}  // namespace clf
