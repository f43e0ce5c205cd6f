// Every call by which MPI completes requests, behind one signature.
#pragma once

#include <mpi.h>

#include <algorithm>
#include <functional>
#include <vector>

namespace clf::ranks {

// Each completes `requests`, and leaves the status of the one at `index` in `status`. They return
// the first result that is not MPI_SUCCESS.
using Complete =
    std::function<int(std::vector<MPI_Request>& requests, int index, MPI_Status& status)>;

template <typename Step>
Complete repeating(Step step) {
  return [=](std::vector<MPI_Request>& requests, int index, MPI_Status& status) {
    const auto count = static_cast<int>(requests.size());
    int result = MPI_SUCCESS;
    while (std::ranges::count(requests, MPI_REQUEST_NULL) < count) {
      std::vector<MPI_Status> statuses(count);
      std::vector<int> indices(count, -1);
      const bool pending = requests[index] != MPI_REQUEST_NULL;
      const int code = step(count, requests.data(), indices.data(), statuses.data());
      if (result == MPI_SUCCESS) result = code;
      if (!pending || requests[index] != MPI_REQUEST_NULL) continue;
      const auto listed = std::ranges::find(indices, index);
      status = statuses[listed == indices.end() ? index : listed - indices.begin()];
    }
    return result;
  };
}

struct CompletionCall {
  const char* name;
  bool many;  // Whether it reports failures in the statuses.
  Complete complete;
};

inline int first_pending(MPI_Request* requests, int* index) {
  for (*index = 0; requests[*index] == MPI_REQUEST_NULL;) ++*index;
  return *index;
}

inline int ignored = 0;

inline const std::vector<CompletionCall> completion_calls{
    {"Wait", false, repeating([](int, MPI_Request* r, int* i, MPI_Status* s) {
       return MPI_Wait(&r[first_pending(r, i)], s);
     })},
    {"Test", false, repeating([](int, MPI_Request* r, int* i, MPI_Status* s) {
       return MPI_Test(&r[first_pending(r, i)], &ignored, s);
     })},
    {"Waitany", false, repeating(MPI_Waitany)},
    {"Testany", false, repeating([](int n, MPI_Request* r, int* i, MPI_Status* s) {
       return MPI_Testany(n, r, i, &ignored, s);
     })},
    {"Waitall", true,
     repeating([](int n, MPI_Request* r, int*, MPI_Status* s) { return MPI_Waitall(n, r, s); })},
    {"Testall", true, repeating([](int n, MPI_Request* r, int*, MPI_Status* s) {
       return MPI_Testall(n, r, &ignored, s);
     })},
    {"Waitsome", true, repeating([](int n, MPI_Request* r, int* i, MPI_Status* s) {
       return MPI_Waitsome(n, r, &ignored, i, s);
     })},
    {"Testsome", true, repeating([](int n, MPI_Request* r, int* i, MPI_Status* s) {
       return MPI_Testsome(n, r, &ignored, i, s);
     })}};

}  // namespace clf::ranks
