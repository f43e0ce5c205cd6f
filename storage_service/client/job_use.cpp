#include "storage_service/client/job_use.hpp"

#include <cstdlib>

#include "storage_service/client/held_files.hpp"

namespace clf {

uint64_t job_id() {
  const char* text = std::getenv("CLF_JOB");
  return text == nullptr ? 0 : std::strtoull(text, nullptr, 16);
}

bool note_use(Client& client, const JobUse& use) {
  const uint64_t job = job_id();
  try {
    if (job != 0) client.held_files().reach_manager()->call(NoteUseRequest{{}, job, use});
    return job != 0;
  } catch (const Error&) {
    return false;  // A manager that has ended has lost the sums anyway.
  }
}

}  // namespace clf
