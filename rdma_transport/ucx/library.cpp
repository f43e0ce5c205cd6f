#include "rdma_transport/ucx/library.hpp"

#include <dlfcn.h>
#include <fmt/core.h>
#include <infiniband/verbs.h>
#include <strings.h>
#include <ucm/api/ucm.h>
#include <unistd.h>

#include <algorithm>
#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <memory>
#include <mutex>
#include <span>
#include <vector>

#include "rdma_transport/process.hpp"

namespace clf {
namespace {

constexpr const char* services_library = "libucs.so.0";
constexpr const char* transport_library = "libuct.so.0";
constexpr const char* events_variable = "UCX_MEM_EVENTS";

// On destruction, undoes what UCX has done to signal handling since construction.
class SignalGuard : boost::noncopyable {
 public:
  SignalGuard() {
    sigaltstack(nullptr, &stack_);
    for (int number = 1; number < NSIG; ++number) sigaction(number, nullptr, &actions_[number]);
  }
  ~SignalGuard() {
    for (int number = 1; number < NSIG; ++number) {
      if (taken_by_ucx(number)) sigaction(number, &actions_[number], nullptr);
    }
    sigaltstack(&stack_, nullptr);
  }

 private:
  // Another thread may have set a handler of its own meanwhile, which must stay.
  bool taken_by_ucx(int number) const {
    struct sigaction now {};
    Dl_info owner{};
    return sigaction(number, nullptr, &now) == 0 && now.sa_handler != actions_[number].sa_handler &&
           dladdr(reinterpret_cast<void*>(now.sa_handler), &owner) != 0 &&
           std::string_view(owner.dli_fname).find("libucs") != std::string_view::npos;
  }

  stack_t stack_{};
  std::array<struct sigaction, NSIG> actions_{};
};

void* check_loaded(void* result) {
  if (result != nullptr) return result;
  throw Error(Code::unsupported, fmt::format("cannot load UCX: {}", dlerror()));
}

void* open_library(const char* name) {
  return check_loaded(dlopen(name, RTLD_LAZY | RTLD_LOCAL));
}

// While it lives, getenv() finds UCX_MEM_EVENTS=n. Unlike setenv(), it frees and changes nothing
// that another thread's getenv() may be reading.
class EventsOffInEnvironment : boost::noncopyable {
 public:
  EventsOffInEnvironment() {
    static auto& entries = *new std::vector<char*>;
    static std::array<char, 17> setting{"UCX_MEM_EVENTS=n"};
    entries = {setting.data()};
    for (char** entry = original_; entry != nullptr && *entry != nullptr; ++entry)
      entries.push_back(*entry);
    entries.push_back(nullptr);
    environ = ours_ = entries.data();
  }
  ~EventsOffInEnvironment() {
    if (environ == ours_) {
      environ = original_;
      return;
    }
    // Someone has called setenv() meanwhile, which has made a new list and may have freed the old.
    unsetenv(events_variable);
    if (users_value_ != nullptr) setenv(events_variable, users_value_, 1);
  }

 private:
  char** original_ = environ;
  char** ours_ = nullptr;
  const char* users_value_ = std::getenv(events_variable);
};

bool user_allows_memory_events() {
  const char* value = std::getenv(events_variable);
  return value == nullptr ||
         std::ranges::any_of(std::array{"y", "yes", "on", "1"},
                             [&](const char* yes) { return strcasecmp(value, yes) == 0; });
}

// UCX patches the C library as it is loaded, unless memory events are off. Afterwards it does so
// only for a caller that asks for events, as clf never does. So they are turned on again, for an
// MPI library that the process loads later and that shares this copy.
void* open_without_memory_hooks() {
  const SignalGuard guard;
  if (dlopen(services_library, RTLD_LAZY | RTLD_NOLOAD) != nullptr)
    return open_library(transport_library);
  const bool allowed = user_allows_memory_events();
  const EventsOffInEnvironment events_off;
  void* handle = open_library(transport_library);
  // ucm.h declares the variable. Its type grows at the end; this field has never moved.
  if (auto* options = static_cast<ucm_global_config_t*>(dlsym(handle, "ucm_global_opts")))
    options->enable_events = allowed ? 1 : 0;
  return handle;
}

// Null unless this thread has a UcxLogCapture.
thread_local std::string* captured_message = nullptr;

ucs_log_func_rc_t capture_message(const char* /*file*/, unsigned /*line*/, const char* function,
                                  ucs_log_level_t level,
                                  const ucs_log_component_config_t* /*config*/, const char* format,
                                  va_list arguments) {
  // UCX warns at every fork unless it has prepared for one, even where there is no need to.
  if (std::string_view(function) == "uct_ib_fork_warn" && fork_is_safe_for_rdma())
    return UCS_LOG_FUNC_RC_STOP;
  if (captured_message == nullptr || (level != UCS_LOG_LEVEL_ERROR && level != UCS_LOG_LEVEL_WARN))
    return UCS_LOG_FUNC_RC_CONTINUE;
  std::array<char, 256> text{};
  std::vsnprintf(text.data(), text.size(), format, arguments);
  if (captured_message->empty())
    captured_message->assign(text.data(), std::strcspn(text.data(), "\n"));
  return UCS_LOG_FUNC_RC_STOP;
}

// UCX can only drop its latest handler, so ours stays, and with it the library that holds it.
void install_log_handler() {
  stay_loaded();
  ucx().log_push_handler(capture_message);
}

}  // namespace

void* find_ucx_symbol(void* handle, const char* name) {
  return check_loaded(dlsym(handle, name));
}

bool fork_is_safe_for_rdma() {
  static const bool safe = ibv_is_fork_initialized() == IBV_FORK_UNNEEDED;
  return safe;
}

UcxLogCapture::UcxLogCapture() : outer_(captured_message) {
  static std::once_flag installed;
  std::call_once(installed, install_log_handler);
  captured_message = &first_;
}

UcxLogCapture::~UcxLogCapture() {
  captured_message = outer_;
}

void UcxLibrary::check(ucs_status_t status, std::string_view action, Code code) const {
  if (status == UCS_OK) return;
  if (status == UCS_ERR_NO_MEMORY) code = Code::no_memory;
  const bool captured = captured_message != nullptr && !captured_message->empty();
  throw Error(code, captured ? *captured_message : status_string(status)).within(action);
}

uct_component_h UcxLibrary::component(std::string_view name) const {
  uct_component_h* list = nullptr;
  unsigned count = 0;
  check(query_components(&list, &count), "cannot list UCX's components");
  const std::unique_ptr<uct_component_h, decltype(release_component_list)> owner(
      list, release_component_list);
  for (uct_component_h candidate : std::span(list, count)) {
    uct_component_attr_t attributes{.field_mask = UCT_COMPONENT_ATTR_FIELD_NAME};
    if (component_query(candidate, &attributes) == UCS_OK && attributes.name == name)
      return candidate;
  }
  throw Error(Code::unsupported, fmt::format("UCX has no component '{}'", name));
}

const UcxLibrary& ucx() {
  static const UcxLibrary library{open_without_memory_hooks()};
  return library;
}

UcxBlob::UcxBlob(ByteSpan bytes) {
  std::ranges::copy(bytes.first(std::min(bytes.size(), padded_.size())), padded_.begin());
}

UcxRemoteKey::UcxRemoteKey(uct_component_h component, ByteSpan packed) : component_(component) {
  ucx_.check(ucx_.rkey_unpack(component_, UcxBlob(packed).as<void>(), &bundle_),
             "cannot use the key to the daemon's memory");
}

}  // namespace clf
