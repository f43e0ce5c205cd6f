// The one function of lib/clf/paths.so, which turns each failure into a message and a verdict.
#include <fmt/core.h>
#include <unistd.h>

#include <cerrno>
#include <cstdio>

#include "base/shown_text.hpp"
#include "base/warning.hpp"
#include "preload/path_module/pending_names.hpp"
#include "preload/path_module/stored_names.hpp"

namespace clf::paths {
namespace {

Verdict serve(Session& session, const Request& request) {
  switch (request.action) {
    case Action::locate_pending:
      return locate_pending(session, request);
    case Action::await_name:
      return await_name(session, request);
    case Action::await_directory:
      return await_directory(session, request);
    case Action::await_all:
      return await_all(session, request);
    case Action::queue_change:
      return queue_name_change(session, request);
    case Action::locate_stored:
      return locate_stored(session, request);
    case Action::warn_of_open:
      return warn_of_open(session, request);
    case Action::truncate_stored:
      return truncate_stored(session, request);
    case Action::remove_stored:
      return remove_stored(session, request);
    case Action::rename_stored:
      return rename_stored(session, request);
  }
  return EINVAL;
}

Verdict fail_loudly(const Request& request, const Error& error) {
  const std::string name = *request.name.path ? shown_name(request.name.path) : "an open file";
  ::dprintf(STDERR_FILENO, "clf: a call of %s on %s fails: %s\n", program_invocation_short_name,
            name.c_str(), error.what());
  return EIO;
}

// The service of a job that has ended names no manager, or has no configuration left.
bool is_stopped(const char* config_path) {
  try {
    return read_config(config_path).manager.empty();
  } catch (const Error& error) {
    return error.code() == Code::unreachable;
  }
}

// The variables of --all may outlast the service, and must then leave a shell usable.
Verdict after_stored_failure(const Request& request, const Error& error) {
  switch (error.code()) {
    case Code::not_found:
    case Code::not_a_directory:
    case Code::is_a_directory:
    case Code::not_empty:
    case Code::exists:
    case Code::bad_name:
      return request.action == Action::warn_of_open ? go_on : to_errno(error.code());
    default:
      break;
  }
  if (is_stopped(request.config_path)) return go_on;
  if (request.action != Action::warn_of_open && error.code() != Code::unreachable)
    return fail_loudly(request, error);
  warn_once(fmt::format("path calls see only local files: {}", error.what()));
  return go_on;
}

}  // namespace

extern "C" [[gnu::visibility("default")]] Verdict clf_serve_path_call(const Request& request) {
  Session session(request.config_path);
  try {
    return serve(session, request);
  } catch (const std::exception&) {
    const Error error = current_error();
    session.discard();
    if (request.action >= Action::locate_stored) return after_stored_failure(request, error);
    // The service may have finished its queue and stopped.
    if (request.filter->state != PendingFilter::State::pending &&
        error.code() == Code::unreachable) {
      return go_on;
    }
    return fail_loudly(request, error);
  }
}

}  // namespace clf::paths
