#include "storage_service/client/real_copy.hpp"

#include "storage_service/client/real_attachment.hpp"
#include "storage_service/rpc/real_subfiles.hpp"
#include "storage_service/site/real_paths.hpp"

namespace clf {
namespace {

// With a smaller unit the disk calls are small, and two hosts might write to one page.
constexpr int64_t unit_multiple = int64_t{64} << 10;

std::optional<Ticket> attach_like(const File& file, const std::string& path, bool writable) {
  const Attributes& stored = file.ticket().attributes;
  if (!stored.layout.empty() || stored.striping.unit % unit_multiple != 0) return std::nullopt;
  try {
    const Descriptor found = open_real(AT_FDCWD, path, O_PATH);
    if (!found) return std::nullopt;
    const RealStatus status = real_status(found, Detail::size_and_times);
    if (!is_plain_file(status)) return std::nullopt;
    const std::string resolved = link_target_of("/proc/self/fd/" + std::to_string(found.get()));
    return attach_with_proof(*file.client(),
                             {resolved, status.identity, stored.striping, writable});
  } catch (const Error&) {
    return std::nullopt;
  }
}

void copy_slices(File& file, File& real, bool to_real, bool sync,
                 const std::function<void(int64_t)>& progress) {
  std::vector<CopyProgress> parts(file.ticket().servers.size());
  for (bool finished = false; !finished;) {
    parts = real.copy_slices(file.ticket().attributes.id, to_real, sync, parts);
    int64_t done = 0;
    finished = true;
    for (const CopyProgress& part : parts) {
      done += part.reached;
      finished &= part.reached >= part.size;
    }
    if (progress) progress(done);
  }
}

}  // namespace

bool copy_at_servers(File& file, const std::string& real_path, bool to_real, bool sync,
                     const std::function<void(int64_t)>& progress) {
  const std::optional<Ticket> ticket = attach_like(file, real_path, to_real);
  if (!ticket) return false;
  File real(file.client(), *ticket, {.writable = to_real});
  try {
    copy_slices(file, real, to_real, sync, progress);
    if (sync && !to_real) file.sync();
  } catch (...) {
    detach_unused(*file.client(), *ticket);
    throw;
  }
  real.close_real();
  revalidate(ticket->path);
  return true;
}

}  // namespace clf
