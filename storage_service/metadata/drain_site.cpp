#include "storage_service/metadata/drain_site.hpp"

#include <algorithm>

namespace clf {

std::optional<RealIdentity> DrainSite::examine(const std::string& path) const {
  return links_.to_server(servers_().front(), std::nullopt)->call(ExaminePathRequest{{}, path});
}

std::optional<RealIdentity> DrainSite::change(const ChangePathRequest& request) const {
  return links_.to_server(servers_().front(), std::nullopt)->call(request);
}

template <typename Request>
std::vector<typename Request::Reply> DrainSite::ask_all(const Request& request) const {
  std::optional<Error> failure;
  const auto attempt = [&](auto step) {
    try {
      step();
    } catch (const Error& error) {
      if (!failure) failure = error;
    }
  };
  std::vector<LinkPool::Lease> asked;
  for (const ServerAddress& server : servers_()) {
    attempt([&] {
      LinkPool::Lease link = links_.to_server(server, std::nullopt);
      link->send(request);
      asked.push_back(std::move(link));
    });
  }
  std::vector<typename Request::Reply> replies;
  for (const LinkPool::Lease& link : asked)
    attempt([&] { replies.push_back(link->receive<typename Request::Reply>()); });
  if (failure) throw Error(*failure);
  return replies;
}

bool DrainSite::publish(const PublishFilterRequest& request) const {
  const std::vector<bool> granted = ask_all(request);
  return std::count(granted.begin(), granted.end(), false) == 0;
}

void DrainSite::drop_copies(uint64_t inode) const {
  ask_all(DropCopiesRequest{{}, inode});
}

Subfiles DrainSite::subfiles(const RealFile& file) const {
  return {links_, real_ticket(file, file.buffer, servers_()), std::nullopt};
}

SubfileState DrainSite::content(const RealFile& file) const {
  const Subfiles parts = subfiles(file);
  try {
    return parts.file_state();
  } catch (const Error& error) {
    if (error.code() != Code::stale) throw;
  }
  attach(parts, {file, Proof::given});
  return parts.file_state();
}

}  // namespace clf
