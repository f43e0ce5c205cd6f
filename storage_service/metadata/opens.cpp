#include "storage_service/metadata/opens.hpp"

#include <fmt/core.h>
#include <spdlog/spdlog.h>

#include <cerrno>

#include "storage_service/rpc/subfiles.hpp"

namespace clf {
namespace {

// A writer's ticket needs every server's boot id, since all its ranks must agree on them.
void require_servers(const Ticket& ticket) {
  for (const ServerAddress& server : ticket.servers) {
    if (!server.address.empty()) continue;
    throw Error(Code::unreachable, fmt::format("I/O server {} is not running", server.index));
  }
}

// It syncs, because the file that is replaced may have had its size durably.
void give_size(const Subfiles& subfiles, UnwrittenSize size) {
  require(0 <= size.reserved && size.reserved <= size.bytes && size.bytes <= max_file_size,
          "its size is out of range");
  if (size.reserved > 0) subfiles.preallocate(size.reserved);
  subfiles.extend(size.bytes);
  subfiles.sync();
}

// With its colon, so that it is the start of no other host's address.
std::string_view host_in(std::string_view address) {
  return address.substr(0, address.rfind(':') + 1);
}

}  // namespace

Ticket Opens::issue_ticket(const Path& path, const Attributes& file, const OpenOptions& options,
                           MountId mount, const Requester& requester) {
  Ticket ticket = state_.ticket_for(path.text(), file, requester);
  if (!options.read_only) {
    refuse_if_in_relayout(path, file.id);
    require_servers(ticket);
  }
  ticket.hold = state_.holds.note_open(file.id, &requester, mount, options, false);
  ticket.beside_other_mount = mount != MountId::none && state_.holds.is_written(file.id) &&
                              state_.holds.mounts_holding(file.id).size() > 1;
  return ticket;
}

std::optional<Ticket> Opens::open_existing(const Path& path, const OpenRequest& request,
                                           const Requester& requester) {
  const OpenOptions& options = request.options;
  requester.require_present();
  const bool exclusive = options.create && options.exclusive;
  const auto found = state_.catalog.tree().find(path, exclusive ? Follow::no : Follow::yes,
                                                options.create && options.make_parents);
  if (!found) return std::nullopt;
  if (exclusive) throw path.error(EEXIST);
  if (found->directory) throw path.error(EISDIR);
  return issue_ticket(path, *found, options, request.mount, requester);
}

Attributes Opens::made_earlier(uint64_t file) {
  if (const auto found = state_.catalog.tree().find(file)) return *found;
  throw Error(Code::stale, "the file was deleted as soon as it was made");
}

void Opens::refuse_if_in_relayout(const Path& path, uint64_t file) const {
  if (!in_relayout_.contains(file)) return;
  throw Error(Code::busy, fmt::format("clf:{} is getting another layout", path.text()));
}

void Opens::refuse_if_written(const std::string& path, uint64_t file) {
  if (state_.holds.is_written(file))
    throw Error(Code::busy, fmt::format("clf:{} is open for writing", path));
  state_.mounts.forget_absent();
  if (!state_.mounts.may_hold(file)) return;
  throw Error(Code::busy, fmt::format("clf:{} may be open for writing under a mount that is out of "
                                      "touch; try again shortly",
                                      path));
}

// A small file lies on its first server alone, which is best on its creator's host. Files take
// turns otherwise, and so do those that are kept to some servers, or they would all use the same.
int32_t Opens::first_server_for(const Striping& striping, const Requester& creator) {
  const uint64_t turn = files_placed_++;
  const std::string_view host = host_in(creator.address);
  std::vector<int32_t> near;
  if (striping.factor == std::ssize(state_.servers) && !host.empty()) {
    for (const ServerAddress& server : state_.servers) {
      if (server.address.starts_with(host)) near.push_back(server.index);
    }
  }
  return near.empty() ? static_cast<int32_t>(turn % state_.servers.size())
                      : near[turn % near.size()];
}

Striping Opens::complete(Striping striping, const Requester& creator) {
  if (striping.unit < 0 || striping.unit > max_stripe_unit || striping.factor < 0) {
    throw Error(Code::invalid_argument,
                fmt::format("a stripe unit of {} with a factor of {} is out of range",
                            striping.unit, striping.factor));
  }
  const auto servers = static_cast<int32_t>(state_.servers.size());
  if (striping.unit == 0) striping.unit = default_stripe_unit;
  if (striping.factor == 0 || striping.factor > servers) striping.factor = servers;
  if (striping.first == -1) striping.first = first_server_for(striping, creator);
  state_.require_server(striping.first);
  return striping;
}

Ticket Opens::new_file(std::string path, const Layout& layout, uint32_t mode,
                       const Requester& creator) {
  const auto& [description, subfiles] = layout.partition;
  const auto usable = [](const FallsSet& set) {
    return !set.empty() && set.order() == Order::ascending && set.lower() >= 0;
  };
  require(description.empty() == subfiles.empty() && std::ranges::all_of(subfiles, usable),
          "its partition is no layout");
  if (description.size() > max_layout_text || std::ssize(subfiles) > max_subfiles ||
      decoded_size(subfiles) > max_partition_size) {
    throw Error(
        Code::limit,
        fmt::format("the layout is too large: the limits are a text of {} KiB, and {} subfiles "
                    "that take {} MiB to describe",
                    max_layout_text >> 10, max_subfiles, max_partition_size >> 20));
  }
  Attributes file = new_entry(
      {.mode = mode, .striping = complete(layout.striping, creator), .layout = description});
  if (!subfiles.empty()) file.striping.factor = static_cast<int32_t>(subfiles.size());
  creator.reserve(file.striping.factor * memory_per_subfile);
  Ticket ticket = state_.ticket_for_new(std::move(path), file, subfiles);
  require_servers(ticket);
  return ticket;
}

// Makes a nameless file. The caller must then have it replace another, or drop it.
Ticket Opens::begin_replacement(std::string path, const Layout& layout, uint32_t mode,
                                const Requester& requester) {
  Ticket ticket = new_file(std::move(path), layout, mode, requester);
  Catalog& catalog = state_.catalog;
  catalog.transact(
      [&]() REQUIRES(state_.mutex) { catalog.subfiles().add_nameless(ticket.attributes); });
  state_.nameless.insert(ticket.attributes.id);
  state_.pending_creates.insert(ticket.attributes.id);
  return ticket;
}

void Opens::note_replaced(const Ticket& replacement, const Catalog::Dropped& old) {
  state_.nameless.erase(replacement.attributes.id);
  state_.pending_creates.erase(replacement.attributes.id);
  state_.reclaim(old);
}

void Opens::drop(const Ticket& replacement, MutexLock& lock) {
  state_.pending_creates.erase(replacement.attributes.id);
  state_.discard_unkept(lock);
}

Ticket Opens::open(const OpenRequest& request, const Requester& requester) {
  const Path path(request.path);
  const OpenOptions& options = request.options;
  MutexLock lock(state_.mutex);
  state_.mounts.register_mount(request.mount, lock);
  if (options.create) state_.await_writable(lock);
  state_.holds.require_room(options);
  if (const auto file =
          options.create ? state_.catalog.intent_log().receipt(request.attempt) : std::nullopt) {
    Ticket ticket = issue_ticket(path, made_earlier(*file), options, request.mount, requester);
    ticket.created = true;
    return ticket;
  }
  if (auto ticket = open_existing(path, request, requester)) return std::move(*ticket);
  if (!options.create) throw path.error(ENOENT);
  if (path.must_be_directory()) throw path.error(EISDIR);

  Ticket ticket =
      new_file(path.text(), {options.striping, options.partition}, options.mode, requester);
  state_.catalog.create_file(path, ticket, options.make_parents, request.attempt.change);
  ticket.created = true;
  ticket.hold =
      state_.holds.note_open(ticket.attributes.id, &requester, request.mount, options, true);
  return ticket;
}

Ticket Opens::replace_unwritten(const ReplaceUnwrittenRequest& request,
                                const Requester& requester) {
  const auto private_file = [&]() REQUIRES(state_.mutex) {
    requester.require_present();
    if (const auto file = state_.holds.private_file(request.hold)) return *file;
    throw Error(Code::busy, "someone else may have opened the file");
  };
  MutexLock lock(state_.mutex);
  state_.await_writable(lock);
  if (const auto file = state_.catalog.intent_log().receipt(request.attempt)) {
    Ticket ticket =
        issue_ticket(Path(""), made_earlier(*file), {.read_only = true}, MountId::none, requester);
    require_servers(ticket);
    state_.catalog.commits().sync_promised(lock);
    return ticket;
  }

  private_file();
  Ticket fresh = begin_replacement("", request.layout, 0, requester);
  try {
    if (request.size.bytes != 0) {
      const Subfiles subfiles(state_.links, fresh, std::nullopt, [this](uint64_t file) {
        const MutexLock relocked(state_.mutex);
        return state_.usage_of(file);
      });
      while_unlocked(lock, [&] { give_size(subfiles, request.size); });
      state_.await_writable(lock);
    }
    note_replaced(fresh,
                  state_.catalog.replace_file(private_file(), fresh, request.attempt.change, {}));
  } catch (const std::exception&) {
    drop(fresh, lock);
    throw;
  }
  state_.holds.follow(request.hold, fresh.attributes.id);
  state_.catalog.commits().sync_promised(lock);
  return fresh;
}

Opens::Relayout Opens::begin_relayout(const BeginRelayoutRequest& request,
                                      const Requester& requester) {
  const Path path(request.path);
  MutexLock lock(state_.mutex);
  const Attributes file = state_.catalog.tree().get(path);
  if (file.directory) throw path.error(EISDIR);
  refuse_if_in_relayout(path, file.id);
  refuse_if_written(path.text(), file.id);
  Ticket from = state_.ticket_for(path.text(), file, requester);
  Budget::Reservation memory(relayout_memory_);
  const std::vector<FallsSet>& subfiles = request.layout.partition.subfiles;
  if (!memory.try_resize(decoded_size(from.subfiles) + decoded_size(subfiles) +
                         std::ssize(from.servers) * memory_per_subfile +
                         std::max(std::ssize(subfiles), std::ssize(state_.servers)) *
                             memory_per_subfile))
    throw Error(Code::limit,
                "the relayouts that are under way hold all the memory that there is for them");
  in_relayout_.insert(file.id);
  try {
    auto before =
        while_unlocked(lock, [&] { return Subfiles(state_.links, from, std::nullopt).states(); });
    state_.await_writable(lock);
    return {std::move(from), begin_replacement(path.text(), request.layout, file.mode, requester),
            std::move(memory), std::move(before)};
  } catch (const std::exception&) {
    in_relayout_.erase(file.id);
    throw;
  }
}

void Opens::give_up(const Relayout& relayout) {
  MutexLock lock(state_.mutex);
  in_relayout_.erase(relayout.from.attributes.id);
  drop(relayout.to, lock);
}

// A writer that has lost its connection to the manager has no hold, so the servers must tell
// whether there has been one.
void Opens::finish_relayout(const Relayout& relayout, const Requester& requester) {
  const uint64_t file = relayout.from.attributes.id;
  bool switched = false;
  ListingLeases::Recall recall;
  try {
    truncations_.remove_subfiles(
        relayout.from, relayout.before, [&](const auto& truncations) REQUIRES(state_.mutex) {
          requester.require_present();
          refuse_if_written(relayout.from.path, file);  // A hold may have been renewed meanwhile.
          recall = state_.recall_listings(file, MountId::none);
          note_replaced(relayout.to,
                        state_.catalog.replace_file(file, relayout.to, 0, truncations));
          in_relayout_.erase(file);
          switched = true;
        });
  } catch (const std::exception& error) {
    if (!switched) {
      give_up(relayout);
      throw;
    }
    spdlog::warn("the servers will remove a file's old layout later: {}", error.what());
    MutexLock lock(state_.mutex);
    state_.catalog.commits().sync_promised(lock);
  }
  MutexLock lock(state_.mutex);
  state_.listings.await(recall, lock);
}

}  // namespace clf
