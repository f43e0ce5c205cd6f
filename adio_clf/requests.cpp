#include "adio_clf/requests.hpp"

#include <algorithm>
#include <mutex>
#include <unordered_map>
#include <utility>

#include "adio_clf/adio.hpp"
#include "adio_clf/glue.hpp"
#include "adio_clf/open_file.hpp"

namespace clf {

struct FileRequest {
  std::shared_ptr<Operation> operation;
  std::weak_ptr<const MPI_File> file;
  std::shared_ptr<Tally> tally;
  MPI_Request handle = MPI_REQUEST_NULL;
  std::atomic<bool> complete = false;  // To MPI, which only a thread of the program may tell.
  std::atomic<int> watchers = 0;       // The Completions that will report a failure.
  std::atomic<bool> naps = false;
  std::atomic<bool> handler_called = false;

  int tell_mpi() { return complete.exchange(true) ? MPI_SUCCESS : PMPI_Grequest_complete(handle); }
  int poll() { return operation->finished() ? tell_mpi() : MPI_SUCCESS; }

  int error_code() const {
    const std::optional<MpiError>& failure = operation->failure();
    return failure ? failure->to_code() : MPI_SUCCESS;
  }

  // Once, however often the program looks at the request before it completes it.
  int call_error_handler(int code) {
    if (code == MPI_SUCCESS || handler_called.exchange(true)) return code;
    const auto open = file.lock();
    return MPIO_Err_return_file(open ? *open : MPI_FILE_NULL, code);
  }
};

namespace {

struct Registry {
  std::atomic<size_t> size = 0;
  std::mutex mutex;
  std::unordered_map<MPI_Request, std::shared_ptr<FileRequest>> requests;
};

// Never destroyed, for exit handlers.
Registry& registry() {
  static auto& instance = *new Registry;
  return instance;
}

FileRequest& request_of(void* state) {
  return *static_cast<FileRequest*>(state);
}

int on_query(void* state, MPI_Status* status) {
  const FileRequest& request = request_of(state);
  status->MPI_SOURCE = MPI_ANY_SOURCE;
  status->MPI_TAG = MPI_ANY_TAG;
  PMPI_Status_set_cancelled(status, 0);
  PMPI_Status_set_elements_x(status, MPI_BYTE, request.operation->moved());
  return request.watchers > 0 ? MPI_SUCCESS : request.error_code();
}

int on_free(void* state) {
  const FileRequest& request = request_of(state);
  const MPI_Request handle = request.handle;
  if (request.watchers == 0) request.operation->abandoned = true;
  const std::lock_guard lock(registry().mutex);
  registry().size -= registry().requests.erase(handle);
  return MPI_SUCCESS;
}

// An access cannot be taken back.
int on_cancel(void*, int) {
  return MPI_SUCCESS;
}

// MPI_Wait does nothing but call this, so other messages depend on it for their progress.
int on_poll(void* state, MPI_Status*) {
  FileRequest& request = request_of(state);
  if (request.naps) request.operation->nap();
  if ((request.naps || request.watchers == 0) && !request.operation->finished()) {
    make_mpi_progress();
  }
  return request.poll();
}

int on_wait(int count, void** states, double, MPI_Status*) {
  for (void* state : std::span(states, count)) {
    request_of(state).operation->await();
    if (const int code = request_of(state).poll()) return code;
  }
  return MPI_SUCCESS;
}

}  // namespace

MPI_Request make_request(std::shared_ptr<Operation> operation, const OpenFile& file) {
  const auto request = std::make_shared<FileRequest>();
  request->operation = std::move(operation);
  request->file = file.handle();
  request->tally = file.shared_tally();
  check_mpi(PMPIX_Grequest_start(on_query, on_free, on_cancel, on_poll, on_wait, request.get(),
                                 &request->handle));
  const std::lock_guard lock(registry().mutex);
  registry().requests.emplace(request->handle, request);
  ++registry().size;
  return request->handle;
}

void prepare_to_free(MPI_Request handle) {
  if (registry().size == 0) return;
  std::unique_lock lock(registry().mutex);
  const auto found = registry().requests.find(handle);
  if (found == registry().requests.end()) return;
  const std::shared_ptr<FileRequest> request = found->second;
  lock.unlock();
  request->tell_mpi();
}

Completion::Completion(const MPI_Request* requests, int count, Manner manner)
    : requests_(requests) {
  if (registry().size == 0 || requests == nullptr) return;
  {
    const std::lock_guard lock(registry().mutex);
    for (int i = 0; i < count; ++i) {
      const auto found = registry().requests.find(requests[i]);
      if (found != registry().requests.end()) watched_.push_back({i, found->second});
    }
  }
  for (const Watched& each : watched_) ++each.request->watchers;
  if (manner == Manner::test) return;
  // MPI polls the requests in turn, so one nap in each round is enough.
  const auto finished = [](const Watched& each) { return each.request->operation->finished(); };
  if (!watched_.empty() && std::ranges::none_of(watched_, finished)) {
    watched_.front().request->naps = true;
  }
  const auto awaited = std::ranges::find_if_not(watched_, finished);
  if (awaited != watched_.end()) timed_.emplace(awaited->request->tally.get(), Stage::pending);
}

Completion::~Completion() {
  for (const Watched& each : watched_) {
    --each.request->watchers;
    each.request->naps = false;
  }
}

void Completion::poll() {
  for (const Watched& each : watched_) each.request->poll();
}

int Completion::take_failure(const Watched& watched) const {
  if (requests_[watched.index] != MPI_REQUEST_NULL) return MPI_SUCCESS;
  if (watched.request->operation->reported.exchange(true)) return MPI_SUCCESS;
  return watched.request->error_code();
}

int Completion::result(int code) {
  for (const Watched& each : watched_) {
    if (const int failure = take_failure(each)) return each.request->call_error_handler(failure);
  }
  return code;
}

int Completion::result_of_look(int code, bool complete) {
  if (watched_.empty() || !complete) return code;
  FileRequest& request = *watched_.front().request;
  return request.call_error_handler(request.error_code());
}

int Completion::result_in_statuses(int code, MPI_Status* statuses, int count, const int* indices) {
  for (const Watched& each : watched_) {
    const int failure = each.request->call_error_handler(take_failure(each));
    if (failure == MPI_SUCCESS) continue;
    if (statuses != MPI_STATUSES_IGNORE) {
      for (int k = 0; code == MPI_SUCCESS && k < count; ++k) statuses[k].MPI_ERROR = MPI_SUCCESS;
      const auto place =
          indices ? std::find(indices, indices + count, each.index) - indices : each.index;
      if (place < count) statuses[place].MPI_ERROR = failure;
    }
    if (code == MPI_SUCCESS) code = MPI_ERR_IN_STATUS;
  }
  return code;
}

}  // namespace clf
