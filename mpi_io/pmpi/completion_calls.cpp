#include "mpi_io/pmpi/completion_calls.hpp"

#include <optional>

#include "mpi_io/pmpi/requests.hpp"

namespace clf::completion_calls {
namespace {

// Waits until an operation has finished, so that the MPI's own wait will return. Another request
// may complete first, so meanwhile `test` does that wait's work and sets its flag when it is done.
// The result is then that of `test`.
template <typename Test>
std::optional<int> await_any(Completion& completion, Test test) {
  while (!completion.empty() && !completion.poll()) {
    int done = 0;
    if (const int code = test(&done); code != MPI_SUCCESS || done != 0) return code;
    completion.wait_briefly();
  }
  return std::nullopt;
}

}  // namespace

int Wait(Next next, MPI_Request* request, MPI_Status*) {
  Completion completion(request, 1);
  completion.await_all();
  return completion.result(next());
}

int Waitany(Next next, int count, MPI_Request* requests, int* index, MPI_Status* status) {
  Completion completion(requests, count);
  const auto test = [&](int* done) { return PMPI_Testany(count, requests, index, done, status); };
  if (const std::optional<int> code = await_any(completion, test)) return *code;
  return completion.result(next());
}

int Waitall(Next next, int count, MPI_Request* requests, MPI_Status* statuses) {
  Completion completion(requests, count);
  completion.await_all();
  return completion.result_in_statuses(next(), statuses, count, nullptr);
}

int Waitsome(Next next, int count, MPI_Request* requests, int* done, int* indices,
             MPI_Status* statuses) {
  Completion completion(requests, count);
  const auto test = [&](int* any) {
    const int code = PMPI_Testsome(count, requests, done, indices, statuses);
    *any = code == MPI_SUCCESS && *done != 0;
    return code;
  };
  if (const std::optional<int> code = await_any(completion, test)) return *code;
  const int code = next();
  return completion.result_in_statuses(code, statuses, done ? *done : 0, indices);
}

int Test(Next next, MPI_Request* request, int*, MPI_Status*) {
  Completion completion(request, 1);
  completion.poll();
  return completion.result(next());
}

int Testany(Next next, int count, MPI_Request* requests, int*, int*, MPI_Status*) {
  Completion completion(requests, count);
  completion.poll();
  return completion.result(next());
}

int Testall(Next next, int count, MPI_Request* requests, int*, MPI_Status* statuses) {
  Completion completion(requests, count);
  completion.poll();
  return completion.result_in_statuses(next(), statuses, count, nullptr);
}

int Testsome(Next next, int count, MPI_Request* requests, int* done, int* indices,
             MPI_Status* statuses) {
  Completion completion(requests, count);
  completion.poll();
  const int code = next();
  return completion.result_in_statuses(code, statuses, done ? *done : 0, indices);
}

int Request_free(Next next, MPI_Request* request) {
  if (request != nullptr) prepare_to_free(*request);
  return next();
}

int Request_get_status(Next next, MPI_Request request, int* flag, MPI_Status*) {
  Completion completion(&request, 1);
  completion.poll();
  const int code = next();
  return completion.result_of_get_status(code, code == MPI_SUCCESS && *flag);
}

int Request_get_statuses(Next next, int count, const MPI_Request* requests) {
  Completion completion(requests, count);
  completion.poll();
  return next();
}

}  // namespace clf::completion_calls
