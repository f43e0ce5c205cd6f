#include "base/error.hpp"

#include <algorithm>
#include <array>
#include <cerrno>
#include <system_error>
#include <utility>

namespace clf {
namespace {

// Searched from the top in both directions, so the first row for a code or an errno wins.
constexpr auto errno_table = std::to_array<std::pair<Code, int>>({
    {Code::invalid_argument, EINVAL},
    {Code::overflow, EOVERFLOW},
    {Code::overflow, EFBIG},
    {Code::illegal_view, EINVAL},
    {Code::malformed, EPROTO},
    {Code::unsupported, ENOTSUP},
    {Code::limit, E2BIG},
    {Code::limit, EMFILE},
    {Code::limit, ENFILE},
    {Code::unreachable, ENOTCONN},
    {Code::unreachable, ECONNREFUSED},
    {Code::unreachable, ECONNRESET},
    {Code::unreachable, EPIPE},
    {Code::unreachable, EHOSTUNREACH},
    {Code::unreachable, ENETUNREACH},
    {Code::timed_out, ETIMEDOUT},
    {Code::access_denied, EACCES},
    {Code::access_denied, EPERM},
    {Code::access_denied, EROFS},
    {Code::not_found, ENOENT},
    {Code::exists, EEXIST},
    {Code::not_a_directory, ENOTDIR},
    {Code::is_a_directory, EISDIR},
    {Code::not_empty, ENOTEMPTY},
    {Code::bad_name, ENAMETOOLONG},
    {Code::bad_mode, EBADF},
    {Code::stale, ESTALE},
    {Code::no_space, ENOSPC},
    {Code::quota, EDQUOT},
    {Code::no_memory, ENOMEM},
    {Code::busy, EBUSY},
    {Code::link_loop, ELOOP},
});

}  // namespace

Error Error::within(std::string_view context) const {
  return {code_, std::string(context) + ": " + what()};
}

Error system_error(std::string_view action, int errno_value) {
  const auto* row = std::ranges::find(errno_table, errno_value, &std::pair<Code, int>::second);
  const Code code = row == errno_table.end() ? Code::io : row->first;
  return Error(code, std::generic_category().message(errno_value)).within(action);
}

Error current_error() {
  try {
    throw;
  } catch (const Error& error) {
    // A plain copy would share its text, with a count that the thread sanitizer cannot see.
    return {error.code(), error.what()};
  } catch (const std::bad_alloc&) {
    return {Code::no_memory, "out of memory"};
  } catch (const std::system_error& error) {
    return {system_error("", error.code().value()).code(), error.what()};
  } catch (const std::exception& error) {
    return {Code::io, error.what()};
  }
}

[[gnu::noinline]] int* errno_address() {
  asm volatile("");  // Keeps the compiler from finding out that the function is constant.
  return __errno_location();
}

int to_errno(Code code) {
  const auto* row = std::ranges::find(errno_table, code, &std::pair<Code, int>::first);
  return row == errno_table.end() ? EIO : row->second;
}

}  // namespace clf
