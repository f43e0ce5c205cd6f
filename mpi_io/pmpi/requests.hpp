// Operations as MPI requests, and what the calls that complete requests must know of them.
#pragma once

#include <mpi.h>

#include <atomic>
#include <boost/core/noncopyable.hpp>
#include <memory>
#include <vector>

#include "mpi_io/runtime/operation_queue.hpp"
#include "mpi_io/runtime/statistics.hpp"

namespace clf {

class GroupFile;

// Fills in the status of an access.
void set_moved_bytes(MPI_Status& status, int64_t bytes);

// The state of a generalised request.
struct FileRequest {
  // The three functions that MPI calls for it.
  static int on_query(void* state, MPI_Status* status);
  static int on_free(void* state);
  static int on_cancel(void* state, int complete);
  static FileRequest& of(void* state) { return *static_cast<FileRequest*>(state); }

  // Only a thread of the program may call this.
  void tell_mpi() {
    if (!complete.exchange(true)) PMPI_Grequest_complete(handle);
  }

  int error_code() const;
  // Once, however often the program looks at the request before it completes it.
  int call_error_handler(int code);

  std::shared_ptr<Operation> operation;
  std::weak_ptr<const MPI_File> file;
  std::shared_ptr<Statistics> statistics;
  MPI_Request handle = MPI_REQUEST_NULL;
  std::atomic<bool> complete = false;  // As far as MPI knows.
  std::atomic<int> watchers = 0;       // The Completions that will report a failure.
  std::atomic<bool> handler_called = false;
};

// The request may outlive `file`.
MPI_Request make_request(std::shared_ptr<Operation> operation, const GroupFile& file);

// Call it before MPI frees any request. One of ours would otherwise never complete, and MPI would
// not say that it was freed. Its operation goes on.
void prepare_to_free(MPI_Request handle);

// Lives around one of MPI's calls that complete requests. The threads that run operations never
// call MPI, so it is here that MPI learns of their end. MPI would also turn the failure of a
// generalised request into an error on a communicator.
class Completion : boost::noncopyable {
 public:
  // Costs one load if the process has no request on a clf file.
  Completion(const MPI_Request* requests, int count);
  ~Completion();

  // Whether none of the requests is on a clf file.
  bool empty() const { return watched_.empty(); }
  // Tells MPI of the operations that have finished, and returns whether there is one.
  bool poll();
  // Sleeps until all have finished, and tells MPI.
  void await_all();
  // As Operation::wait_briefly, for the first.
  void wait_briefly();

  // These take what MPI returned, and return the call's result once the files' error handlers have
  // seen the failures. The first is for a call that completes one request at most.
  int result(int code);
  // For MPI_Request_get_status, which has found the request complete or not.
  int result_of_get_status(int code, bool complete);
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
};

}  // namespace clf
