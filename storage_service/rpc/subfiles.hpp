// A file's subfiles: which bytes each holds, and how to reach its server.
#pragma once

#include <optional>
#include <vector>

#include "falls_core/falls.hpp"
#include "storage_service/rpc/link_pool.hpp"

namespace clf {

// Safe for any number of threads.
class Subfiles {
 public:
  // Without a transport, the links carry only messages.
  Subfiles(LinkPool& links, const Ticket& ticket, std::optional<Transport> transport,
           std::vector<uint64_t> versions = {});

  // The same subfiles, with their servers at other addresses.
  Subfiles at(std::vector<ServerAddress> servers) const;

  size_t count() const { return bytes_.size(); }
  // Subfiles i and j are on one server if they are equal modulo this.
  size_t server_count() const { return server_count_; }
  // In file offsets; its indices are the subfile offsets.
  const FallsSet& bytes(size_t subfile) const { return bytes_[subfile]; }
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

  // Sends request_for(subfile) to all servers at once. If any fails, all have answered or been
  // given up before the first error is thrown.
  template <typename RequestFor, typename Request = std::invoke_result_t<RequestFor, size_t>>
  std::vector<typename Request::Reply> send_all(RequestFor request_for) const {
    std::vector<LinkPool::Lease> links;
    links.reserve(server_count());
    for (size_t i = 0; i < server_count(); ++i) links.push_back(link(i));
    std::optional<Error> failure;
    const auto on_each = [&](auto action) {
      for (size_t i = 0; i < count(); ++i) {
        try {
          if (Link& each = *links[i % server_count()]; !each.broken()) action(each, i);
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

  template <typename Request, typename ArgumentFor>
  std::vector<typename Request::Reply> ask_all(ArgumentFor argument_for) const {
    return send_all([&](size_t i) { return Request{{}, id(i), argument_for(i)}; });
  }

  template <typename Request>
  std::vector<typename Request::Reply> ask_all() const {
    return ask_all<Request>([](size_t) { return decltype(Request::argument){}; });
  }

  // The file's size and the time of its last change, from those of the subfiles.
  SubfileState file_state() const { return file_state(ask_all<StatSubfileRequest>()); }
  SubfileState file_state(const std::vector<SubfileState>& states) const;
  void set_modified(int64_t ns) const {
    ask_all<SetModifiedRequest>([=](size_t) { return ns; });
  }
  // Makes the file at least that long.
  void extend(int64_t size) const;
  // As File::preallocate.
  void preallocate(int64_t size) const;
  // Fills in the size, the modification time and the stored bytes, which only the servers know.
  Attributes complete(Attributes attributes) const;
  // As File::stored_ranges.
  std::vector<Range> stored_ranges(Range in_file) const;
  // The subfile offsets of the bytes in `in_file`.
  Range part_of(size_t subfile, Range in_file) const {
    return {bytes_[subfile].index_of(in_file.lower), bytes_[subfile].index_of(in_file.upper)};
  }

 private:
  LinkPool& links_;
  uint64_t file_;
  std::vector<ServerAddress> servers_;
  std::optional<Transport> transport_;
  std::vector<FallsSet> bytes_;
  std::vector<uint64_t> versions_;
  size_t server_count_ = 1;
};

}  // namespace clf
