#include "tools/copy/run.hpp"

#include <fmt/core.h>
#include <sys/resource.h>
#include <sys/stat.h>

#include <algorithm>
#include <semaphore>
#include <set>

#include "base/error_context.hpp"
#include "base/mutex.hpp"
#include "base/parallel.hpp"
#include "tools/copy/local_results.hpp"
#include "tools/copy/losses.hpp"
#include "tools/copy/paths.hpp"
#include "tools/copy/server_copy.hpp"
#include "tools/copy/staged_mark.hpp"
#include "tools/hosts/served_paths.hpp"
#include "tools/process/signals.hpp"
#include "tools/terminal/output.hpp"
#include "tools/terminal/progress_bar.hpp"

namespace clf {
namespace {

// Many small files at once hide round trips. A large one has threads and buffers of its own.
constexpr int64_t max_files_at_once = 8;
constexpr int large_files_at_once = 2;
constexpr int64_t large_file_size = int64_t{2} << 20;

using Type = Inode::Type;

// A file loses its set-user-ID and set-group-ID bits, since its owner is not kept.
uint32_t preserved_mode(const Inode& inode) {
  return inode.is_directory() ? inode.mode : inode.mode & ~(S_ISUID | S_ISGID);
}

class CopyRun {
 public:
  CopyRun(const std::shared_ptr<Client>& client, const CopyOptions& options)
      : options_(options),
        servers_(client->config().servers),
        served_(served_directories(client->config_path())),
        clf_(clf_vfs(client)),
        plan_(options, *local_, parent_of(client->config_path()),
              [this](size_t operand, const Error& error) { fail(operand, error); }) {}

  bool run(const std::vector<CopyRequest>& requests) {
    masked_mode(0);  // Reads the umask while there is one thread.
    for (size_t i = 0; i < requests.size(); ++i)
      plan_.add(i, locate(requests[i].from), locate(requests[i].to));
    make_directories();
    copy_files();
    finish_directories();
    losses_.report_all();
    if (options_.move) remove_sources();
    return failed_operands().empty();
  }

 private:
  Location locate(const std::string& operand) const {
    return {has_prefix(operand) ? clf_.get() : local_.get(), without_prefix(operand)};
  }

  void fail(size_t operand, const Error& error) {
    throw_if_interrupted();
    if (is_service_outage(error)) throw Error(error);
    report(error.what());
    const MutexLock lock(mutex_);
    failed_operands_.insert(operand);
  }

  std::set<size_t> failed_operands() {
    const MutexLock lock(mutex_);
    return failed_operands_;
  }

  template <typename Action>
  bool attempt(const CopyStep& step, Action action) {
    throw_if_interrupted();
    try {
      action();
      return true;
    } catch (const Error& error) {
      fail(step.operand, error);
      return false;
    }
  }

  uint32_t mode_for(const CopyStep& step, const Inode& inode) const {
    // A local directory keeps its mode: clf's may be the root, or made only to hold an input.
    if (options_.stage_out && step.old && inode.is_directory()) return step.old->mode;
    if (options_.preserve) return preserved_mode(inode);
    if (step.old) return preserved_mode(*step.old);
    return masked_mode(inode.mode) | (inode.is_directory() ? inode.mode & S_ISVTX : 0);
  }

  // The directory gives its owner full access until finish_directory().
  void make_directory(const CopyStep& step) const {
    Vfs& vfs = *step.to.vfs;
    if (!step.old) {
      // An earlier operand may have made it.
      if (const auto made = step.to.find(Follow::no); made && made->is_directory()) return;
      vfs.make_directory(step.to.path, mode_for(step, step.inode) | S_IRWXU);
    } else if (options_.force && options_.preserve && (step.old->mode & S_IRWXU) != S_IRWXU &&
               !is_unchanged_directory(step)) {
      vfs.change(step.to.path, {.mode = step.old->mode | S_IRWXU});
    }
  }

  // What lies in a directory that cannot be made is dropped from the plan.
  void make_directories() {
    std::optional<std::string> lost;
    std::vector<CopyStep> kept;
    for (CopyStep& step : plan_.steps()) {
      if (lost && step.to.path.starts_with(*lost)) continue;
      const bool ready = !step.inode.is_directory() || attempt(step, [&] { make_directory(step); });
      if (ready) {
        kept.push_back(std::move(step));
      } else {
        lost = path_in(step.to.path, "");
      }
    }
    plan_.steps() = std::move(kept);
  }

  void copy_files() {
    std::vector<CopyStep*> streams;
    std::vector<CopyStep*> others;
    for (CopyStep& step : plan_.steps()) {
      if (step.inode.is_directory()) continue;
      (step.to_stream || step.inode.type == Type::stream ? streams : others).push_back(&step);
    }
    const auto to_stream = [](const CopyStep* step) { return step->to_stream; };
    if (ProgressBar::possible() && std::ranges::none_of(streams, to_stream))
      bar_.emplace(streams.empty() ? total_bytes(others) : 0);
    const auto copy = [this](CopyStep* step) {
      attempt(*step, [&] {
        if (step->inode.type == Type::link) return copy_link(*step);
        options_.stage_out ? copy_output(*step) : copy_file(*step);
      });
    };
    // Only on this thread does a signal end the wait for a pipe.
    std::ranges::for_each(streams, copy);
    for_each_in_parallel(others, max_file_threads(servers_), copy);
    bar_.reset();
  }

  int64_t total_bytes(std::vector<CopyStep*>& steps) const {
    for_each_in_parallel(steps, max_file_threads(servers_), [this](CopyStep* step) {
      throw_if_interrupted();
      if (step->inode.type != Type::file || step->from.vfs != clf_.get()) return;
      try {
        step->inode.size = clf_->open(step->from.path)->state().inode.size;
      } catch (const Error& error) {
        // The copy will meet it again, and report it.
        if (is_service_outage(error)) throw;
      }
    });
    int64_t total = 0;
    for (const CopyStep* step : steps) {
      if (step->inode.type == Type::file) total += std::min(step->inode.size, INT64_MAX - total);
    }
    return total;
  }

  void copy_link(const CopyStep& step) const {
    Vfs& vfs = *step.to.vfs;
    const std::string temporary = temporary_beside(step.to.path);
    with_context("cannot write " + step.to.shown(),
                 [&] { vfs.make_link(temporary, step.inode.link_target); });
    try {
      if (options_.preserve) vfs.change(temporary, step.inode.times());
      vfs.rename(temporary, step.to.path);
    } catch (const Error& error) {
      if (!is_service_outage(error)) vfs.remove(temporary, Type::link);
      throw;
    }
  }

  bool is_unchanged_directory(const CopyStep& step) const {
    return options_.stage_out && step.old && step.old->modified_ns == step.inode.modified_ns;
  }

  // Jobs that share a service may stage the same input, and replacing it would fail their reads.
  bool is_staged_already(const CopyStep& step, Source& source) const {
    if (!options_.staging || options_.stage_out) return false;
    const Source::State wanted = source.state();
    const bool in_use = options_.is_running_output && options_.is_running_output(step.to.path);
    try {
      // A link may be the other name of another job's input, and go with that job.
      const std::optional<Inode> old = step.to.find(in_use ? Follow::yes : Follow::no);
      if (!old || old->type != Type::file) return false;
      const auto there = step.to.vfs->open(step.to.path);
      const Inode inode = there->state().inode;
      const bool same_attributes = inode.modified_ns == wanted.inode.modified_ns &&
                                   inode.mode == mode_for(step, wanted.inode);
      // Small local files that have no blocks are not `sized`, but can be read twice.
      const bool comparable = wanted.sized || (in_use && wanted.inode.type == Type::file);
      if (comparable && inode.size == wanted.inode.size && (in_use || same_attributes) &&
          has_same_bytes(source, wanted, *there, servers_))
        return true;
    } catch (const Error& error) {
      if (is_service_outage(error)) throw;
    }
    if (in_use) throw replaces_running_output(step.from.path, step.to.path);
    return false;
  }

  // Never replaces another result, since only the user can tell which of the two is right.
  void copy_output(CopyStep& step) {
    LocalResults& results = options_.stage_out->results;
    const std::string local = step.to.path;
    const Inode source = step.inode;
    if (results.is_copied(local, source)) return;
    const bool shared = options_.stage_out->shared.contains(step.from.path);
    const std::string free = step.to_stream ? local : results.reserve(local, source, shared);
    step.to.path = free;
    if (free != local) step.old.reset();
    copy_file(step);
    if (free != local) {
      throw Error(Code::exists, fmt::format("{} was written locally during the job or by another "
                                            "output, and stays; {} goes to {}",
                                            local, step.from.shown(), step.to.path));
    }
    results.note_copied(local, source);
    if (!step.to_stream) options_.stage_out->on_copied(step.from.path, step.inode, step.to.path);
  }

  // A copy of a file that is being written could hold a mix of its old and new bytes.
  static void require_unchanged(const CopyStep& step, Source& source, int64_t copied) {
    const Inode now = source.state().inode;
    // A sparse copy takes what a truncation has removed for a hole, and so sees no short read.
    if (std::min(copied, now.size) < step.inode.size)
      throw Error(Code::io, step.from.shown() + " shrank while it was being copied");
    if (now.size != step.inode.size || now.modified_ns != step.inode.modified_ns)
      throw Error(Code::busy, step.from.shown() + " has changed while it was being copied");
  }

  void copy_file(CopyStep& step) {
    const auto source = step.from.vfs->open(step.from.path);
    const Source::State before = source->state();
    step.inode = before.inode;
    const auto slot = take_large_file_slot(before.inode.size);
    if (is_staged_already(step, *source)) return progress_of(step, 1, 0)(step.inode.size);
    const uint32_t mode = mode_for(step, before.inode);
    if (step.to_stream && options_.stage_out)
      options_.stage_out->results.begin_stream(step.to.path, step.inode);
    const auto target = step.to_stream ? open_local_stream(step.to.path)
                                       : step.to.vfs->create(step.to.path, mode, source->layout());
    DataCopy copy{.size = before.sized ? before.inode.size : max_file_size,
                  .sparse = before.sparse && !step.to_stream,
                  .in_order = !before.sized || step.to_stream,
                  .servers = servers_,
                  .progress = progress_of(step, options_.verify ? 2 : 1, 0)};
    // A copy that replaces a file is always synced, or power loss could destroy both.
    const bool sync = options_.sync || step.old;
    // A small file is not worth the servers' round trips.
    const bool at_servers =
        copy.size >= large_file_size && try_server_copy(*source, *target, copy, sync, served_);
    const int64_t size = at_servers ? copy.size : copy_data(source->data(), target->data(), copy);
    if (before.sized) require_unchanged(step, *source, size);
    if (copy.sparse) target->resize(size);
    if (options_.verify) {
      copy.size = size;
      copy.progress = progress_of(step, 2, 1);
      if (const auto offset = first_difference(source->data(), *target->written(), copy)) {
        throw Error(Code::io, fmt::format("the copy of {} differs from it at offset {}",
                                          step.from.shown(), *offset));
      }
    }
    // A signal that ended the writer of a pipe looks like the end of the data.
    throw_if_interrupted();
    AttributeChange change = options_.preserve ? before.inode.times() : AttributeChange{};
    if (options_.preserve || step.old) change.mode = mode;
    if (options_.preserve) change.accessed_ns = access_time_for_copy(step, before.inode);
    if (!is_staged_already(step, *source)) target->commit(change, sync);
    losses_.note(step);
  }

  // A staged mark belongs to one file, so no copy inherits it. A job's output may have a stale one.
  int64_t access_time_for_copy(const CopyStep& step, const Inode& source) const {
    if (options_.mark) return staged_mark(source.modified_ns, Staged::in, step.from.path);
    const bool marked = options_.stage_out != nullptr ||
                        staged_direction(source.accessed_ns, source.modified_ns).has_value();
    return marked ? source.modified_ns : source.accessed_ns;
  }

  std::shared_ptr<void> take_large_file_slot(int64_t size) {
    if (size < large_file_size) return nullptr;
    large_file_slots_.acquire();
    return {nullptr, [this](void*) { large_file_slots_.release(); }};
  }

  // With --verify a file has two passes, each of which counts for half of its bytes.
  std::function<void(int64_t)> progress_of(const CopyStep& step, int64_t passes, int64_t pass) {
    return [=, this, &step, counted = int64_t{0}](int64_t offset) mutable {
      throw_if_interrupted();

      const int64_t weighted = (offset + pass) / passes;
      if (bar_) bar_->advance(weighted - std::exchange(counted, weighted), step.from.shown());
    };
  }

  // Deepest first, since a directory's mode may deny access, and a new entry changes its time.
  void finish_directories() {
    std::set<std::pair<Vfs*, std::string>> synced;
    for (auto step = plan_.steps().rbegin(); step != plan_.steps().rend(); ++step) {
      if (step->to_stream) continue;
      attempt(*step, [&] {
        Vfs& vfs = *step->to.vfs;
        if (step->inode.is_directory()) finish_directory(*step);
        const std::string parent = parent_of(step->to.path);
        if (!options_.sync || synced.contains({&vfs, parent})) return;
        // After a failure it is tried for each operand, so that a move keeps them all.
        vfs.sync_directory(parent);
        synced.emplace(&vfs, parent);
      });
    }
  }

  void finish_directory(const CopyStep& step) {
    losses_.note(step);
    if (is_unchanged_directory(step)) return;
    const uint32_t mode = mode_for(step, step.inode);
    if (!options_.preserve && (step.old || (mode & S_IRWXU) == S_IRWXU)) return;
    AttributeChange change = options_.preserve ? step.inode.times() : AttributeChange{};
    change.mode = mode;
    step.to.vfs->change(step.to.path, change);
  }

  // Removes an operand only if all of it was copied, and a file only if it has not changed since.
  void remove_sources() {
    const std::set<size_t> incomplete = failed_operands();
    for (auto step = plan_.steps().rbegin(); step != plan_.steps().rend(); ++step) {
      if (incomplete.contains(step->operand)) continue;
      attempt(*step, [&] {
        Vfs& vfs = *step->from.vfs;
        if (step->inode.type == Type::file) {
          const Inode now = vfs.open(step->from.path)->state().inode;
          if (now.identity != step->inode.identity || now.size != step->inode.size ||
              now.modified_ns != step->inode.modified_ns) {
            throw Error(Code::busy,
                        step->from.shown() + " has changed since it was copied, and stays");
          }
        }
        vfs.remove(step->from.path, step->inode.type);
      });
    }
  }

  const CopyOptions& options_;
  int servers_;
  std::vector<std::string> served_;

  std::unique_ptr<Vfs> local_ = local_vfs();
  std::unique_ptr<Vfs> clf_;
  CopyPlan plan_;
  CopyLosses losses_{options_, *local_};
  std::optional<ProgressBar> bar_;
  std::counting_semaphore<large_files_at_once> large_file_slots_{large_files_at_once};
  Mutex mutex_;
  std::set<size_t> failed_operands_ GUARDED_BY(mutex_);
};

}  // namespace

// Each thread may come to hold two connections to every server, and a large file's threads more.
size_t max_file_threads(int servers) {
  rlimit descriptors{};
  ::getrlimit(RLIMIT_NOFILE, &descriptors);
  return std::clamp<rlim_t>(descriptors.rlim_cur / (8 * (rlim_t{2} + servers)), 1,
                            max_files_at_once);
}

bool run_copies(const std::shared_ptr<Client>& client, const std::vector<CopyRequest>& requests,
                const CopyOptions& options) {
  return CopyRun(client, options).run(requests);
}

bool has_same_bytes(Source& original, const Source::State& state, Source& copy, int servers) {
  return !first_difference(original.data(), copy.data(),
                           {.size = state.inode.size,
                            .sparse = state.sparse,
                            .servers = servers,
                            .progress = [](int64_t) { throw_if_interrupted(); }});
}

Error replaces_running_output(const std::string& local, const std::string& path) {
  return {Code::busy,
          fmt::format("{} differs from clf:{}, which a running job will stage out. Wait "
                      "for that job, or choose another name with PATH=clf:NAME",
                      local, path)};
}

}  // namespace clf
