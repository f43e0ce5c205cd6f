// A file's subfiles: which bytes each holds, and how to reach its server.
#pragma once

#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <vector>

#include "falls_core/falls.hpp"
#include "storage_service/protocol/manager_requests.hpp"
#include "storage_service/rpc/link_pool.hpp"

namespace clf {

// Safe for any number of threads.
class Subfiles {
 public:
  // Asks the metadata manager, as with a FileUsageRequest.
  using AskUsage = std::function<FileUsage(uint64_t file)>;

  // Without a transport, the links carry only messages. Without `ask_usage`, the subfiles in use
  // are taken to be those of the ticket, which must then be fresh.
  Subfiles(LinkPool& links, const Ticket& ticket, std::optional<Transport> transport,
           AskUsage ask_usage = {}, std::vector<uint64_t> versions = {});

  // The same subfiles, with their servers at other addresses.
  Subfiles at(std::vector<ServerAddress> servers) const;

  size_t count() const { return bytes_->size(); }
  // Subfiles i and j are on one server if they are equal modulo this.
  size_t server_count() const { return server_count_; }
  // In file offsets; its indices are the subfile offsets.
  const FallsSet& bytes(size_t subfile) const { return (*bytes_)[subfile]; }
  SubfileId id(size_t subfile) const { return {file_, static_cast<uint32_t>(subfile)}; }
  std::optional<uint64_t> version(size_t subfile) const {
    return versions_.empty() ? std::nullopt : std::optional(versions_.at(subfile));
  }
  const std::vector<ServerAddress>& servers() const { return servers_; }
  const ServerAddress& server(size_t subfile) const { return servers_[subfile]; }
  LinkPool::Lease link(size_t subfile) const {
    return links_.to_server(servers_[subfile], transport_);
  }

  // A link without payloads, for one that is held for long, as by a lock.
  LinkPool::Lease message_link(size_t subfile) const {
    return links_.to_server(servers_[subfile], std::nullopt);
  }

  // Sends request_for(subfile) for all of `chosen` at once. If any fails, all have answered or been
  // given up before the first error is thrown.
  template <typename RequestFor, typename Request = std::invoke_result_t<RequestFor, size_t>>
  std::vector<typename Request::Reply> send_to(const std::vector<size_t>& chosen,
                                               RequestFor request_for) const {
    std::map<size_t, LinkPool::Lease> links;
    for (const size_t i : chosen) {
      if (!links.contains(i % server_count())) links.emplace(i % server_count(), link(i));
    }
    std::optional<Error> failure;
    const auto on_each = [&](auto action) {
      for (const size_t i : chosen) {
        try {
          if (Link& each = *links.at(i % server_count()); !each.broken()) action(each, i);
        } catch (const Error& error) {
          if (!failure) failure = error;
        }
      }
    };
    std::vector<typename Request::Reply> replies;
    on_each([&](Link& each, size_t i) { each.send(request_for(i)); });
    on_each(
        [&](Link& each, size_t) { replies.push_back(each.receive<typename Request::Reply>()); });
    if (failure) throw Error(*failure);
    return replies;
  }

  template <typename RequestFor>
  auto send_all(RequestFor request_for) const {
    return send_to(all(), request_for);
  }

  template <typename Request, typename ArgumentFor>
  std::vector<typename Request::Reply> ask(const std::vector<size_t>& chosen,
                                           ArgumentFor argument_for) const {
    return send_to(chosen, [&](size_t i) { return Request{{}, id(i), argument_for(i)}; });
  }

  template <typename Request>
  std::vector<typename Request::Reply> ask(const std::vector<size_t>& chosen) const {
    return ask<Request>(chosen, [](size_t) { return decltype(Request::argument){}; });
  }

  template <typename Request, typename... ArgumentFor>
  std::vector<typename Request::Reply> ask_all(ArgumentFor... argument_for) const {
    return ask<Request>(all(), argument_for...);
  }

  // Those that may be in use now. It asks the metadata manager, unless all are known to be.
  std::vector<size_t> in_use() const;
  // These ask nobody.
  bool known_in_use(size_t subfile) const;
  void note_in_use(size_t subfile) const;

  // One for each subfile. Only the servers of those in use are asked.
  std::vector<SubfileState> states() const { return confirmed(states_once()); }
  // Call it with the servers' answers. If none has a subfile, only the manager can tell an empty
  // file from one that has gone, for which this throws.
  void confirm_if_empty(const std::vector<SubfileState>& states) const;
  // The file's size and the time of its last change, from those of the subfiles.
  SubfileState file_state() const { return file_state(states()); }
  SubfileState file_state(const std::vector<SubfileState>& states) const;
  // Returns the states after the change.
  std::vector<SubfileState> set_modified(int64_t ns) const;
  void sync() const { ask<SyncSubfileRequest>(in_use()); }
  // The subfile that holds the byte at this file offset.
  size_t holder_of(int64_t offset) const;
  // Makes the file at least that long.
  void extend(int64_t size) const;
  // As File::preallocate.
  void preallocate(int64_t size) const;
  // Fills in the size, the modification time and the stored bytes, which only the servers know.
  Attributes complete(Attributes attributes) const {
    return complete(std::move(attributes), states());
  }
  Attributes complete(Attributes attributes, const std::vector<SubfileState>& states) const;
  // As File::stored_ranges.
  std::vector<Range> stored_ranges(Range in_file) const;
  // The subfile offsets of the bytes in `in_file`.
  Range part_of(size_t subfile, Range in_file) const {
    return {bytes(subfile).index_of(in_file.lower), bytes(subfile).index_of(in_file.upper)};
  }

 private:
  struct Usage;

  void refresh_usage() const;
  std::vector<SubfileState> states_once() const;
  std::vector<SubfileState> confirmed(std::vector<SubfileState> states) const;

  std::vector<size_t> all() const;

  LinkPool& links_;
  uint64_t file_;
  std::vector<ServerAddress> servers_;
  std::optional<Transport> transport_;
  std::shared_ptr<const std::vector<FallsSet>> bytes_;
  std::shared_ptr<Usage> usage_;
  std::vector<uint64_t> versions_;
  size_t server_count_ = 1;
};

}  // namespace clf
