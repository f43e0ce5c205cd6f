#include "storage_service/client/relayout.hpp"

#include <algorithm>
#include <cstring>
#include <future>

#include "falls_core/builder.hpp"
#include "falls_core/cursor.hpp"
#include "storage_service/client/file.hpp"
#include "storage_service/client/link_pool.hpp"
#include "storage_service/protocol/manager_requests.hpp"

namespace clf {
namespace {

constexpr int64_t buffer_size = int64_t{8} << 20;
// Stretches of zeros that are this long and aligned stay holes.
constexpr int64_t hole_size = int64_t{256} << 10;

bool all_zeros(const std::byte* data, size_t length) {
  return data[0] == std::byte{0} && std::memcmp(data, data + 1, length - 1) == 0;
}

void write_all_but_zeros(File& file, int64_t offset, const std::byte* data, int64_t length) {
  FallsBuilder kept;
  for (int64_t at = 0; at < length; at += hole_size) {
    const int64_t part = std::min(hole_size, length - at);
    if (!all_zeros(data + at, part)) kept.add_segment(at, part);
  }
  const FallsSet stretches = kept.finish();
  for_each_piece(Cursor(stretches), [&](int64_t at, int64_t part) {
    file.write(file.whole(), offset + at, Memory::contiguous(data + at, part));
  });
}

// Writes one buffer while it reads the other, and keeps the disks busy meanwhile so that the sync
// at the end has little left to do.
void copy(File& from, File& to, int64_t size,
          const std::function<void(int64_t, int64_t)>& progress) {
  const auto buffers = std::make_unique_for_overwrite<std::byte[]>(2 * buffer_size);
  std::future<void> writing;
  std::future<void> syncing;
  for (int64_t offset = 0; offset < size; offset += buffer_size) {
    progress(offset, size);
    std::byte* const data = &buffers[offset % (2 * buffer_size)];
    const int64_t length = from.read(
        from.whole(), offset, Memory::contiguous(data, std::min(buffer_size, size - offset)));
    if (writing.valid()) writing.get();
    writing =
        std::async(std::launch::async, write_all_but_zeros, std::ref(to), offset, data, length);
    if (offset == 0 ||
        (syncing.valid() && syncing.wait_for(std::chrono::seconds(0)) != std::future_status::ready))
      continue;
    if (syncing.valid()) syncing.get();
    syncing = std::async(std::launch::async, &File::sync, &to);
  }
  if (syncing.valid()) syncing.get();
  if (writing.valid()) writing.get();
  to.resize(size);
  progress(size, size);
}

}  // namespace

void relayout(const std::shared_ptr<Client>& client, const std::string& path, const Layout& layout,
              const std::function<void(int64_t done, int64_t size)>& progress) {
  const LinkPool::Lease manager = reach_manager(client->links(), client->config_path());
  const RelayoutTickets tickets = manager->call(BeginRelayoutRequest{{}, path, layout});
  std::shared_ptr<File::Lock> no_writes;
  try {
    File from(client, tickets.from, {.writable = false});
    File to(client, tickets.to, {});
    const Attributes before = from.stat();
    copy(from, to, before.size, progress);
    to.set_modified(before.modified_ns);
    to.sync();
    // A writer that has lost its connection to the manager is not known there. What it has written
    // so far shows, and what it writes from now on waits until the old subfiles are gone.
    no_writes = from.lock(0, max_file_size);
    if (const Attributes after = from.stat();
        after.size != before.size || after.modified_ns != before.modified_ns) {
      throw Error(Code::busy, "clf:" + tickets.from.path + " was written to meanwhile");
    }
  } catch (...) {
    try {
      manager->call(EndRelayoutRequest{{}, false});
    } catch (const Error&) {
      // The link is broken then, and the manager gives up with it.
    }
    throw;
  }
  manager->call(EndRelayoutRequest{{}, true});
}

}  // namespace clf
