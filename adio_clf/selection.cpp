#include "adio_clf/selection.hpp"

#include <unistd.h>

#include <algorithm>
#include <array>
#include <cstdlib>

#include "storage_service/config/text.hpp"
#include "storage_service/config/whole_file.hpp"

namespace clf {
namespace {

constexpr std::string_view clf_prefix = "clf:";
constexpr std::string_view selecting_hint = "romio_filesystem_type";
// Any other text before a colon is a part of the name.
constexpr auto romio_prefixes =
    std::to_array<std::string_view>({"ufs:", "nfs:", "testfs:", "xfs:", "pvfs2:", "gpfs:", "panfs:",
                                     "lustre:", "daos:", "ime:", "quobyte:"});

enum class Vote : uint8_t { none, clf, other };

Vote vote_of(std::string_view file_system) {
  const std::string word = to_lower(trim(file_system));
  return word == "clf" || word == clf_prefix ? Vote::clf : Vote::other;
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

// ROMIO's file of default hints. One that cannot be opened counts as empty, as it does for ROMIO.
class HintsFile {
 public:
  HintsFile() {
    const char* path = std::getenv("ROMIO_HINTS");
    if (!path || ::access(path, R_OK) != 0) path = "/etc/romio-hints";
    if (::access(path, R_OK) != 0) return;
    reading_.run([&] {
      for (const Setting& setting : read_settings(path)) hints_.emplace(setting.key, setting.value);
    });
    vote_ = reading_.failure() ? guess_vote(path) : vote_of(hints_);
  }

  Vote vote() const { return vote_; }

  // Throws if the file is faulty.
  Bytes encode() const {
    if (const auto& failure = reading_.failure()) {
      throw MpiError(MPI_ERR_INFO, std::string("hints file ") + failure->what());
    }
    ByteWriter writer;
    for (const auto& [key, value] : hints_) {
      writer.put_string(key);
      writer.put_string(value);
    }
    return writer.take();
  }

 private:
  // ROMIO passes over bad lines, so they must not fail the opening of its files. But a faulty file
  // that speaks of clf must not send data to the local disk without a word.
  static Vote guess_vote(const std::string& path) {
    std::string bytes;
    Attempts().run([&] { bytes = read_whole_file(path); });
    std::erase(bytes, '\0');
    return to_lower(bytes).find("clf") == std::string::npos ? Vote::none : Vote::clf;
  }

  HintList hints_;
  Attempts reading_;
  Vote vote_ = Vote::none;
};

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
  if (file && vote == Vote::none) vote = file->vote();

  std::array<int32_t, 2> votes{vote == Vote::clf, vote == Vote::other};
  group.sum(votes);
  if (votes[0] == 0) return std::nullopt;
  if (votes[1] != 0) {
    throw MpiError(MPI_ERR_NOT_SAME, "some ranks select clf, and others another file system");
  }

  const Bytes defaults = group.ask_root([&] { return file ? file->encode() : Bytes(); });
  for (ByteReader reader(defaults); reader.remaining() != 0;) {
    const std::string key = reader.get_string();
    selection.hints.emplace(key, reader.get_string());
  }
  return selection;
}

}  // namespace clf
