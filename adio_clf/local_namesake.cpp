#include "adio_clf/local_namesake.hpp"

#include <fmt/core.h>
#include <sys/stat.h>

#include "adio_clf/given_hint.hpp"
#include "adio_clf/selection.hpp"
#include "adio_clf/warning.hpp"

namespace clf {
namespace {

constexpr std::string_view remedy =
    "to use that one, copy it in with --stage-in or clf cp, or write ufs: before its name";

// Negative if there is no such file.
int64_t local_size(const std::string& name) {
  struct stat local {};
  if (has_clf_prefix(name) || ::stat(name.c_str(), &local) != 0) return -1;
  return S_ISREG(local.st_mode) ? local.st_size : -1;
}

}  // namespace

void warn_of_local_namesake(const std::string& name) {
  if (local_size(name) <= 0) return;
  warn_once(
      fmt::format("{} starts empty in clf, though it exists locally; {}", escaped(name), remedy));
}

Error with_local_namesake(const Error& error, const std::string& name) {
  if (error.code() != Code::not_found || local_size(name) < 0) return error;
  const std::string text =
      fmt::format("{} is not in clf, though it exists locally; {}", escaped(name), remedy);
  warn_once(text);
  return {Code::not_found, text};
}

}  // namespace clf
