// The calls that complete requests, or ask whether they are complete.
#include "mpi_io/pmpi/completion_calls.hpp"

#include "mpi_front/entries.hpp"

namespace clf::front {
namespace {

template <auto function>
int completion_call(const Call& call) {
  const std::function<int()> next = [&call] { return call.pass_on(); };
  return apply<0>(function, next, call);
}

// The three calls of MPI 4.1 follow, for an older MPI. There an inactive persistent request counts
// as complete, since nothing tells the two apart.

// Finds at most `most` complete requests, and leaves the status of the k-th in statuses[k]. `found`
// is MPI_UNDEFINED if all requests are null.
int find_complete(int count, const MPI_Request* requests, int most, int* found, int* indices,
                  MPI_Status* statuses) {
  *found = MPI_UNDEFINED;
  for (int i = 0; i < count && *found < most; ++i) {
    if (requests[i] == MPI_REQUEST_NULL) continue;
    if (*found == MPI_UNDEFINED) *found = 0;
    int complete = 0;
    MPI_Status* status = statuses == MPI_STATUSES_IGNORE ? MPI_STATUS_IGNORE : statuses + *found;
    if (const int code = PMPI_Request_get_status(requests[i], &complete, status)) return code;
    if (complete) indices[(*found)++] = i;
  }
  return MPI_SUCCESS;
}

int Request_get_status_some(const Call&, int count, const MPI_Request* requests, int* found,
                            int* indices, MPI_Status* statuses) {
  return find_complete(count, requests, count, found, indices, statuses);
}

int Request_get_status_any(const Call&, int count, const MPI_Request* requests, int* index,
                           int* flag, MPI_Status* status) {
  int found = 0;
  *index = MPI_UNDEFINED;
  const int code = find_complete(count, requests, 1, &found, index, status);
  *flag = found != 0;
  return found == MPI_UNDEFINED ? PMPI_Request_get_status(MPI_REQUEST_NULL, flag, status) : code;
}

int Request_get_status_all(const Call&, int count, const MPI_Request* requests, int* flag,
                           MPI_Status* statuses) {
  *flag = 1;
  for (int i = 0; i < count && *flag; ++i) {
    MPI_Status* status = statuses == MPI_STATUSES_IGNORE ? MPI_STATUS_IGNORE : statuses + i;
    if (const int code = PMPI_Request_get_status(requests[i], flag, status)) return code;
  }
  return MPI_SUCCESS;
}

template <auto for_older_mpi>
int statuses_call(const Call& call) {
  return call.next ? completion_call<completion_calls::Request_get_statuses>(call)
                   : apply<0>(for_older_mpi, call, call);
}

}  // namespace

void add_completion_calls(Front& front) {
#define CLF_ADD(name) front.entry(CallId::name) = completion_call<completion_calls::name>;
#define CLF_ADD_STATUSES(name) front.entry(CallId::name) = statuses_call<name>;
  CLF_COMPLETION_CALLS(CLF_ADD)
  CLF_STATUSES_CALLS(CLF_ADD_STATUSES)
}

}  // namespace clf::front
