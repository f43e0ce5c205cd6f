#include "tools/job/file_revision.hpp"

#include "base/mutex.hpp"
#include "base/parallel.hpp"
#include "storage_service/rpc/subfiles.hpp"
#include "tools/copy/run.hpp"
#include "tools/process/signals.hpp"

namespace clf {

Revisions read_revisions(Client& client, const std::vector<NamedInode>& files) {
  Revisions revisions;
  Mutex mutex;  // Guards `revisions`.
  for_each_in_parallel(
      files, max_file_threads(client.config().servers), [&](const NamedInode& file) {
        throw_if_interrupted();
        try {
          const Ticket ticket = client.open(file.name, {.read_only = true});
          const Subfiles subfiles(client.links(), ticket, std::nullopt);
          const std::vector<SubfileState> states = subfiles.states();
          const SubfileState whole = subfiles.file_state(states);
          FileRevision revision{ticket.attributes.mode, whole.size, whole.modified_ns};
          for (const SubfileState& state : states)
            revision.subfiles.emplace_back(state.size, state.modified_ns);
          const MutexLock lock(mutex);
          revisions.emplace(ticket.attributes.id, std::move(revision));
        } catch (const Error& error) {
          if (is_service_outage(error)) throw;
        }
      });
  return revisions;
}

}  // namespace clf
