// Operations as MPI requests, and what the calls that complete requests must know of them.
#pragma once

#include <mpi.h>

#include <memory>
#include <optional>
#include <span>
#include <vector>

#include "adio_clf/background.hpp"
#include "adio_clf/tally.hpp"

namespace clf {

class OpenFile;

// The request may outlive `file`.
MPI_Request make_request(std::shared_ptr<Operation> operation, const OpenFile& file);

// Call it before MPI frees any request. MPI polls no freed request, so one of ours would never
// complete, and newer versions of MPICH would not even say that it was freed. Its operation goes
// on.
void prepare_to_free(MPI_Request handle);

struct FileRequest;

// Lives around one of MPI's calls that complete requests. MPICH would spin in it, and would turn
// the failure of a generalised request into MPI_ERR_OTHER on a communicator.
class Completion {
 public:
  enum class Manner : uint8_t { test, wait };

  // Costs one load if the process has no request on a clf file.
  Completion(const MPI_Request* requests, int count, Manner manner);
  Completion(const Completion&) = delete;
  Completion& operator=(const Completion&) = delete;
  ~Completion();

  // Before a call that does not poll.
  void poll();

  // These take what MPI returned, and return the call's result once the files' error handlers have
  // seen the failures. The first is for a call that completes one request at most.
  int result(int code);
  // For one that only looks at a request, and has found it complete or not.
  int result_of_look(int code, bool complete);
  // The status of requests[indices[k]] is statuses[k]; without `indices` it is that of requests[k].
  int result_in_statuses(int code, MPI_Status* statuses, int count, const int* indices);

 private:
  struct Watched {
    int index;
    std::shared_ptr<FileRequest> request;
  };

  // MPI_SUCCESS unless this call has completed the request and it failed.
  int take_failure(const Watched& watched) const;

  const MPI_Request* requests_;
  std::vector<Watched> watched_;
  std::optional<Timed> timed_;  // After the requests, which keep its tally alive.
};

}  // namespace clf
