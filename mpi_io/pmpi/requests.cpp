#include "mpi_io/pmpi/requests.hpp"

#include <algorithm>
#include <unordered_map>
#include <utility>

#include "base/mutex.hpp"
#include "mpi_io/file/group_file.hpp"
#include "mpi_io/runtime/front.hpp"

namespace clf {

namespace {

struct Registry {
  std::atomic<size_t> size = 0;
  Mutex mutex;
  std::unordered_map<MPI_Request, std::shared_ptr<FileRequest>> requests GUARDED_BY(mutex);
};

// Never destroyed, for exit handlers.
Registry& registry() {
  static auto& instance = *new Registry;
  return instance;
}

}  // namespace

// A count of bytes gives the right count for every other type too.
void set_moved_bytes(MPI_Status& status, int64_t bytes) {
  PMPI_Status_set_cancelled(&status, 0);
  PMPI_Status_set_elements_x(&status, MPI_BYTE, bytes);
}

int FileRequest::error_code() const {
  const std::optional<MpiError>& failure = operation->failure();
  return failure ? failure->to_code() : MPI_SUCCESS;
}

int FileRequest::call_error_handler(int code) {
  if (code == MPI_SUCCESS || handler_called.exchange(true)) return code;
  const auto open = file.lock();
  return front::call_error_handler(open ? *open : MPI_FILE_NULL, code);
}

int FileRequest::on_query(void* state, MPI_Status* status) {
  const FileRequest& request = of(state);
  status->MPI_SOURCE = MPI_ANY_SOURCE;
  status->MPI_TAG = MPI_ANY_TAG;
  set_moved_bytes(*status, request.operation->moved());
  return request.watchers > 0 ? MPI_SUCCESS : request.error_code();
}

int FileRequest::on_free(void* state) {
  const FileRequest& request = of(state);
  const MPI_Request handle = request.handle;
  if (request.watchers == 0) request.operation->abandoned = true;
  const MutexLock lock(registry().mutex);
  registry().size -= registry().requests.erase(handle);
  return MPI_SUCCESS;
}

// An access cannot be taken back.
int FileRequest::on_cancel(void*, int) {
  return MPI_SUCCESS;
}

MPI_Request make_request(std::shared_ptr<Operation> operation, const GroupFile& file) {
  const auto request = std::make_shared<FileRequest>();
  request->operation = std::move(operation);
  request->file = file.handle();
  request->statistics = file.setting(&AccessPlan::statistics);
  check_mpi(PMPI_Grequest_start(FileRequest::on_query, FileRequest::on_free, FileRequest::on_cancel,
                                request.get(), &request->handle));
  const MutexLock lock(registry().mutex);
  registry().requests.emplace(request->handle, request);
  ++registry().size;
  return request->handle;
}

void prepare_to_free(MPI_Request handle) {
  if (registry().size == 0) return;
  MutexLock lock(registry().mutex);
  const auto found = registry().requests.find(handle);
  if (found == registry().requests.end()) return;
  const std::shared_ptr<FileRequest> request = found->second;
  lock.unlock();
  request->tell_mpi();
}

Completion::Completion(const MPI_Request* requests, int count) : requests_(requests) {
  if (registry().size == 0 || requests == nullptr) return;
  {
    const MutexLock lock(registry().mutex);
    for (int i = 0; i < count; ++i) {
      const auto found = registry().requests.find(requests[i]);
      if (found != registry().requests.end()) watched_.push_back({i, found->second});
    }
  }
  for (const Watched& each : watched_) ++each.request->watchers;
}

Completion::~Completion() {
  for (const Watched& each : watched_) --each.request->watchers;
}

bool Completion::poll() {
  bool any = false;
  for (const Watched& each : watched_) {
    if (!each.request->operation->finished()) continue;
    each.request->tell_mpi();
    any = true;
  }
  return any;
}

void Completion::await_all() {
  for (const Watched& each : watched_) {
    FileRequest& request = *each.request;
    if (!request.operation->finished()) {
      const StageTimer timer(request.statistics.get(), Stage::pending);
      request.operation->await();
    }
    request.tell_mpi();
  }
}

void Completion::wait_briefly() {
  FileRequest& request = *watched_.front().request;
  const StageTimer timer(request.statistics.get(), Stage::pending);
  request.operation->wait_briefly();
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

int Completion::result_of_get_status(int code, bool complete) {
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
