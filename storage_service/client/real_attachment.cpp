#include "storage_service/client/real_attachment.hpp"

#include <fmt/core.h>

#include "base/ids.hpp"
#include "storage_service/protocol/manager_requests.hpp"
#include "storage_service/rpc/real_subfiles.hpp"
#include "storage_service/rpc/retries.hpp"
#include "storage_service/site/real_paths.hpp"

namespace clf {
namespace {

void attach_by_probe(const Subfiles& subfiles, const RealFile& file) {
  const std::string probe = fmt::format(".clf-probe-{:016x}", random_id());
  const std::string path = directory_of(file.path) + "/" + probe;
  const bool made = static_cast<bool>(open_real(AT_FDCWD, path, O_WRONLY | O_CREAT | O_EXCL, 0600));
  try {
    attach(subfiles, {file, made ? Proof::probe : Proof::attributes, probe});
  } catch (const Error&) {
    remove_real(path);
    throw;
  }
  remove_real(path);
}

}  // namespace

Ticket attach_with_proof(Client& client, const RealFile& file) {
  return with_retries(client.config().reconnect, [&](const Retries&) {
    Ticket ticket = real_ticket(file, random_id(), client.members());
    const Subfiles subfiles(client.links(), ticket, std::nullopt);
    try {
      if (!attach(subfiles, {file})) attach_by_probe(subfiles, file);
    } catch (const Error&) {
      detach_unused(client, ticket);
      throw;
    }
    return ticket;
  });
}

void detach_unused(Client& client, const Ticket& ticket) {
  const Subfiles subfiles(client.links(), ticket, std::nullopt);
  for (size_t i = 0; i < subfiles.count(); ++i) {
    try {
      subfiles.link(i)->call(DetachRealRequest{{}, subfiles.id(i)});
    } catch (const Error&) {
      continue;  // The attachment ends with its connection.
    }
  }
}

}  // namespace clf
