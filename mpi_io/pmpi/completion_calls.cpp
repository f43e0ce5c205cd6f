// The MPI calls that complete or free requests. MPI's own do the work.
#include "mpi_io/pmpi/interposition.hpp"
#include "mpi_io/pmpi/requests.hpp"

namespace {

using clf::Completion;
using Manner = Completion::Manner;

template <typename Next>
int complete_one(Manner manner, int count, MPI_Request* requests, Next next) {
  Completion completion(requests, count, manner);
  return completion.result(next());
}

template <typename Next>
int complete_all(Manner manner, int count, MPI_Request* requests, MPI_Status* statuses, Next next) {
  Completion completion(requests, count, manner);
  return completion.result_in_statuses(next(), statuses, count, nullptr);
}

template <typename Next>
int complete_some(Manner manner, int count, MPI_Request* requests, const int* completed,
                  const int* indices, MPI_Status* statuses, Next next) {
  Completion completion(requests, count, manner);
  const int code = next();
  return completion.result_in_statuses(code, statuses, completed ? *completed : 0, indices);
}

// MPICH does not poll a request here, and so would never find it complete.
template <typename Next>
int get_status(MPI_Request request, const int* flag, Next next) {
  Completion completion(&request, 1, Manner::test);
  completion.poll();
  const int code = next();
  return completion.result_of_get_status(code, code == MPI_SUCCESS && *flag);
}

template <typename Next>
int free_request(const MPI_Request* request, Next next) {
  if (request != nullptr) clf::prepare_to_free(*request);
  return next();
}

}  // namespace

CLF_BOTH_NAMES(Wait, (MPI_Request * request, MPI_Status* status), (request, status), complete_one,
               Manner::wait, 1, request)
CLF_BOTH_NAMES(Test, (MPI_Request * request, int* flag, MPI_Status* status),
               (request, flag, status), complete_one, Manner::test, 1, request)
CLF_BOTH_NAMES(Waitany, (int count, MPI_Request* requests, int* index, MPI_Status* status),
               (count, requests, index, status), complete_one, Manner::wait, count, requests)
CLF_BOTH_NAMES(Testany,
               (int count, MPI_Request* requests, int* index, int* flag, MPI_Status* status),
               (count, requests, index, flag, status), complete_one, Manner::test, count, requests)
CLF_BOTH_NAMES(Waitall, (int count, MPI_Request* requests, MPI_Status* statuses),
               (count, requests, statuses), complete_all, Manner::wait, count, requests, statuses)
CLF_BOTH_NAMES(Testall, (int count, MPI_Request* requests, int* flag, MPI_Status* statuses),
               (count, requests, flag, statuses), complete_all, Manner::test, count, requests,
               statuses)
CLF_BOTH_NAMES(Waitsome,
               (int count, MPI_Request* requests, int* done, int* indices, MPI_Status* statuses),
               (count, requests, done, indices, statuses), complete_some, Manner::wait, count,
               requests, done, indices, statuses)
CLF_BOTH_NAMES(Testsome,
               (int count, MPI_Request* requests, int* done, int* indices, MPI_Status* statuses),
               (count, requests, done, indices, statuses), complete_some, Manner::test, count,
               requests, done, indices, statuses)
CLF_BOTH_NAMES(Request_get_status, (MPI_Request request, int* flag, MPI_Status* status),
               (request, flag, status), get_status, request, flag)
CLF_BOTH_NAMES(Request_free, (MPI_Request * request), (request), free_request, request)
