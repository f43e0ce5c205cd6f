#include "storage_service/client/global_cache.hpp"

#include <algorithm>
#include <functional>
#include <set>

#include "falls_core/cut.hpp"
#include "storage_service/protocol/cache_requests.hpp"
#include "storage_service/rpc/subfiles.hpp"

namespace clf {
namespace {

using namespace std::chrono_literals;

// A manager that is gone refuses at once, but one that hangs costs a timeout each time it is tried.
constexpr auto backoff_after_failure = 1s;
constexpr auto backoff_after_timeout = 120s;

// Never 0. The numbers start at random, so it need only keep changes in two from cancelling out.
template <typename Item, typename Number>
uint64_t digest(const std::vector<Item>& items, Number number) {
  uint64_t sum = 0;
  for (const Item& item : items) sum = (sum + std::invoke(number, item)) * 0x9e3779b97f4a7c15U;
  return std::max<uint64_t>(sum, 1);
}

std::set<std::string> hosts_of(const std::vector<ServerAddress>& daemons) {
  std::set<std::string> hosts;
  for (const ServerAddress& daemon : daemons) {
    if (!daemon.address.empty()) hosts.insert(daemon.address.substr(0, daemon.address.rfind(':')));
  }
  return hosts;
}

}  // namespace

GlobalCache::GlobalCache(std::shared_ptr<Client> client, File& file, FileOptions options)
    : client_(std::move(client)), file_(file), options_(std::move(options)) {}

bool GlobalCache::adds_hosts() {
  const std::set<std::string> servers = hosts_of(file_.ticket().servers);
  std::set<std::string> others = hosts_of(client_->cache_managers());
  std::erase_if(others, [&](const std::string& host) { return servers.contains(host); });
  return others.size() > servers.size();
}

Ticket GlobalCache::ticket_for(std::vector<ServerAddress> managers) const {
  const Striping blocks{cache_block_size, static_cast<int32_t>(managers.size()), 0};
  return {file_.ticket().path,
          {.id = file_.ticket().attributes.id, .striping = blocks},
          std::move(managers)};
}

bool GlobalCache::backing_off() const {
  return Deadline::clock::now() < client_->cache_backoff_until().load();
}

// Only an outage is a reason: other errors are the file's, or say that a write bypassed the cache.
void GlobalCache::back_off_after(const Error& error) {
  if (error.code() != Code::timed_out && error.code() != Code::unreachable) return;
  client_->cache_backoff_until() =
      Deadline::clock::now() +
      (error.code() == Code::timed_out ? backoff_after_timeout : backoff_after_failure);
}

Bytes GlobalCache::prepare() {
  try {
    if (known_managers_.empty()) known_managers_ = client_->cache_managers();
    if (known_managers_.empty()) return {};
    const File::Versions versions =
        file_.versions(digest(known_managers_, &ServerAddress::incarnation));
    AttachRequest attach{{},
                         file_.ticket(),
                         versions.of_subfiles,
                         known_managers_,
                         digest(versions.of_subfiles, std::identity())};
    Subfiles(client_->links(), ticket_for(known_managers_), std::nullopt).send_all([&](size_t) {
      return attach;
    });
    return encode_all(versions.size, attach.digest, known_managers_);
  } catch (const Error& error) {
    known_managers_.clear();
    back_off_after(error);
  }
  return {};
}

bool GlobalCache::begin(ByteSpan prepared) {
  if (prepared.empty()) return false;
  ByteReader reader(prepared);
  file_size_ = get<int64_t>(reader);
  const auto version = get<uint64_t>(reader);
  auto managers = get_rest<std::vector<ServerAddress>>(reader);
  // The versions also change with the managers.
  if (!through_ || options_.versions.front() != version) {
    options_.versions.assign(managers.size(), version);
    through_ = std::make_unique<File>(client_, ticket_for(std::move(managers)), options_);
  }
  return true;
}

View GlobalCache::same_view(const View& view) {
  const auto [displacement, pattern, period] = view.tiling();
  return through_->make_view(displacement, pattern, period);
}

int64_t GlobalCache::length_before_end(const View& view, int64_t view_offset,
                                       int64_t length) const {
  return std::clamp<int64_t>(view.to_view_offset(file_size_) - view_offset, 0, length);
}

std::vector<int32_t> GlobalCache::managers_touched(const View& view, int64_t view_offset,
                                                   int64_t length, bool write) {
  return through_->subfiles_touched(same_view(view), view_offset,
                                    write ? length : length_before_end(view, view_offset, length));
}

int64_t GlobalCache::read(const View& view, int64_t view_offset, const Memory& target,
                          const Collective* collective) {
  const int64_t length = length_before_end(view, view_offset, target.size());
  try {
    through_->read(same_view(view), view_offset, {target.base, slice(target.layout, 0, length)},
                   collective);
    // In other views, bytes before the end of the file may follow some that are past it.
    if (length == target.size() || view.ascending()) return length;
  } catch (const Error& error) {
    // The direct read below reports the error again, unless it was a manager's.
    back_off_after(error);
  }
  return file_.read(view, view_offset, target);
}

// Writing directly changes the subfiles' versions. That both makes the managers forget what they
// hold and makes the servers refuse what a stalled manager may still send.
void GlobalCache::write(const View& view, int64_t view_offset, const Memory& source,
                        const Collective* collective) {
  try {
    through_->write(same_view(view), view_offset, source, collective);
  } catch (const Error& error) {
    back_off_after(error);
    file_.write(view, view_offset, source);
  }
}

}  // namespace clf
