#include "storage_service/backing/file_finder.hpp"

#include <cerrno>

#include "storage_service/site/real_paths.hpp"

namespace clf {
namespace {

constexpr size_t max_probed = 65'536;

Error another_file(const RealFile& file) {
  return {Code::not_found, file.path + " is another file on the server's host"};
}

bool share_mount(const RealIdentity& one, const RealIdentity& other) {
  return one.boot == other.boot && one.device == other.device;
}

bool attributes_agree(const RealIdentity& one, const RealIdentity& other) {
  return one.size == other.size && one.modified_ns == other.modified_ns &&
         one.changed_ns == other.changed_ns;
}

}  // namespace

// A buffered file is at its drain target, until that is renamed.
FoundFile FileFinder::open(const RealFile& file) const {
  const ServedName place = served_.find(file.path);
  // O_NONBLOCK, in case the name stands for a pipe here.
  const int flags = (file.writable ? O_RDWR : O_RDONLY) | O_NOFOLLOW | O_NONBLOCK;
  FoundFile found;
  if (file.buffer != 0)
    found.file = open_real(place.directory.get(), last_name_of(drain_target_of(file)), flags);
  found.is_drain_target = static_cast<bool>(found.file);
  if (!found.file && (file.buffer == 0 || errno == ENOENT))
    found.file = open_real(place.directory.get(), place.name, flags);
  if (!found.file) throw system_error("the server cannot open " + file.path, errno);
  ::fcntl(found.file.get(), F_SETFL, 0);

  const RealStatus status = real_status(found.file, Detail::kind);
  found.identity = status.identity;
  if (!is_plain_file(status) || status.identity.inode != file.identity.inode ||
      status.identity.file_system != file.identity.file_system) {
    throw another_file(file);
  }
  return found;
}

bool FileFinder::is_proved(const Attachment& attachment, const FoundFile& found) {
  const RealFile& file = attachment.file;
  // A drain target's name is random.
  if (attachment.proof == Proof::given || found.is_drain_target ||
      share_mount(found.identity, file.identity)) {
    return true;
  }
  if (is_host_local(found.identity.file_system)) throw another_file(file);
  const auto agree = [&] {
    return attributes_agree(real_status(found.file, Detail::size_and_times).identity,
                            file.identity);
  };
  const std::tuple mounts(file.identity.boot, file.identity.device, found.identity.device);
  if (attachment.proof == Proof::usual) {
    MutexLock lock(mutex_);
    const bool probed = probed_.contains(mounts);
    lock.unlock();
    return probed || (!file.writable && agree());
  }
  if (attachment.proof != Proof::probe) {
    if (!agree()) throw another_file(file);
    return true;
  }
  const std::string probe = file.path.substr(0, file.path.rfind('/') + 1) + attachment.probe;
  const ServedName place = served_.find(probe);
  revalidate(place.directory.get());
  if (!open_real(place.directory.get(), place.name, O_PATH | O_NOFOLLOW)) throw another_file(file);
  const MutexLock lock(mutex_);
  if (probed_.size() >= max_probed) probed_.clear();
  probed_.insert(mounts);
  return true;
}

std::optional<FoundFile> FileFinder::find(const Attachment& attachment) {
  FoundFile found;
  try {
    found = open(attachment.file);
  } catch (const Error& error) {
    if (error.code() != Code::not_found && error.code() != Code::stale) throw;
    // The host may remember that a name on the way was missing, or stood for another file.
    const std::string& path = attachment.file.path;
    for (size_t end = 0; end != std::string::npos;)
      revalidate(path.substr(0, end = path.find('/', end + 1)));
    found = open(attachment.file);
  }
  if (!is_proved(attachment, found)) return std::nullopt;
  return found;
}

}  // namespace clf
