// The MPI calls that complete or free requests.
#include "mpi_io/pmpi/completion_calls.hpp"

#include <boost/callable_traits/args.hpp>
#include <tuple>

#include "adio_clf/interposition.hpp"

// NOLINTBEGIN(bugprone-macro-parentheses)
#define CLF_LIST(...) __VA_ARGS__
#define CLF_SERVED_BY(function, name, parameters, arguments, served)              \
  CLF_BOTH_NAMES(name, parameters, arguments, [&](const auto& mpis_own) {         \
    return clf::completion_calls::function(std::cref(mpis_own), CLF_LIST served); \
  })
#define CLF_COMPLETION(name, parameters, arguments) \
  CLF_SERVED_BY(name, name, parameters, arguments, arguments)
// NOLINTEND(bugprone-macro-parentheses)

CLF_COMPLETION(Wait, (MPI_Request * request, MPI_Status* status), (request, status))
CLF_COMPLETION(Test, (MPI_Request * request, int* flag, MPI_Status* status),
               (request, flag, status))
CLF_COMPLETION(Waitany, (int count, MPI_Request* requests, int* index, MPI_Status* status),
               (count, requests, index, status))
CLF_COMPLETION(Testany,
               (int count, MPI_Request* requests, int* index, int* flag, MPI_Status* status),
               (count, requests, index, flag, status))
CLF_COMPLETION(Waitall, (int count, MPI_Request* requests, MPI_Status* statuses),
               (count, requests, statuses))
CLF_COMPLETION(Testall, (int count, MPI_Request* requests, int* flag, MPI_Status* statuses),
               (count, requests, flag, statuses))
CLF_COMPLETION(Waitsome,
               (int count, MPI_Request* requests, int* done, int* indices, MPI_Status* statuses),
               (count, requests, done, indices, statuses))
CLF_COMPLETION(Testsome,
               (int count, MPI_Request* requests, int* done, int* indices, MPI_Status* statuses),
               (count, requests, done, indices, statuses))
CLF_COMPLETION(Request_get_status, (MPI_Request request, int* flag, MPI_Status* status),
               (request, flag, status))
CLF_COMPLETION(Request_free, (MPI_Request * request), (request))

#if MPI_VERSION * 10 + MPI_SUBVERSION >= 41
// A pointer to requests, which only some releases of MPICH declare as const.
using Requests =
    std::tuple_element_t<1, boost::callable_traits::args_t<decltype(MPI_Request_get_status_all)>>;
CLF_SERVED_BY(Request_get_statuses, Request_get_status_all,
              (int count, Requests requests, int* flag, MPI_Status* statuses),
              (count, requests, flag, statuses), (count, requests))
CLF_SERVED_BY(Request_get_statuses, Request_get_status_any,
              (int count, Requests requests, int* index, int* flag, MPI_Status* status),
              (count, requests, index, flag, status), (count, requests))
CLF_SERVED_BY(Request_get_statuses, Request_get_status_some,
              (int count, Requests requests, int* done, int* indices, MPI_Status* statuses),
              (count, requests, done, indices, statuses), (count, requests))
#endif
