#include "storage_service/libclf/boundary.hpp"

#include <optional>

#include "base/error.hpp"

namespace clf {
namespace {

thread_local std::optional<Error> last_failure;

}  // namespace

void record_failure() {
  last_failure = current_error();
  errno = to_errno(last_failure->code());
}

void require(bool condition, std::string_view fault) {
  if (!condition) throw Error(Code::invalid_argument, std::string(fault));
}

std::string client_path(const char* path) {
  require(path != nullptr, "the path is NULL");
  constexpr std::string_view prefix = "clf:";
  std::string_view rest = path;
  if (rest.starts_with(prefix)) rest.remove_prefix(prefix.size());
  if (rest.empty()) throw Error(Code::not_found, "the path is empty");
  return std::string(rest);
}

uint32_t posix_mode(const Attributes& attributes) {
  return attributes.mode | (attributes.directory ? S_IFDIR : S_IFREG);
}

void export_attributes(const Attributes& attributes, clf_attributes* target) {
  static_assert(sizeof(clf_attributes) == 128,
                "programs that are built already allocate this much");
  require(target != nullptr, "the pointer to the attributes is NULL");
  *target = {.id = attributes.id,
             .size = attributes.size,
             .modified_ns = attributes.modified_ns,
             .striping_unit = attributes.striping.unit,
             .striping_factor = attributes.striping.factor,
             .start_iodevice = attributes.striping.first,
             .mode = posix_mode(attributes)};
}

}  // namespace clf

const char* clf_error_message() {
  return clf::last_failure ? clf::last_failure->what() : "";
}
