#include "mpi_io/file/group_file.hpp"

#include <fmt/core.h>

#include <array>

#include "base/checked.hpp"
#include "mpi_io/file/real_files.hpp"
#include "mpi_io/summary/summary.hpp"
#include "storage_service/client/job_use.hpp"

namespace clf {

std::unique_ptr<GroupFile> GroupFile::open(MPI_File handle, MPI_Comm comm,
                                           const Selection& selection, int mode,
                                           GenericMethods::Factory make_generic) {
  std::unique_ptr<GroupFile> file;
  open_collectively(group_of(comm), selection, mode, [&](OpenedFile opened) {
    file.reset(new GroupFile(handle, std::move(opened), make_generic));
  });
  return file;
}

GroupFile::GroupFile(MPI_File handle, OpenedFile opened, GenericMethods::Factory make_generic)
    : handle_(std::make_shared<MPI_File>(handle)),
      make_generic_(make_generic),
      hint_log_(std::move(opened.hint_log)),
      state_(std::move(opened.session), opened.follow_views_with) {
  state_.pointer.set(opened.position);
  state_.shared_pointer.set(opened.position);
  install(plan_for(std::move(opened.settings)).finish());
}

PlanBuilder GroupFile::plan_for(AccessSettings settings) const {
  return {session(), make_generic_, state_.plan.get(), std::move(settings)};
}

// Other threads may have gone on writing through the old plan while the ranks built the next. They
// are stopped only here, where this rank waits for no other, which might be waiting for them. If
// their bytes cannot be sent, the plan changes all the same, and this rank alone gets the error.
void GroupFile::install(std::unique_ptr<const AccessPlan> next) {
  FirstError flushed;
  // The lock is released before the old plan is destroyed, which is collective.
  const std::lock_guard lock(state_.plan_mutex);
  session().operations.drain();
  if (state_.plan) flushed.run([&] { plan().method->flush(); });
  next->file->set_sieving(next->hints.sieving);
  state_.plan.swap(next);
  flushed.throw_if_failed();
}

HintList GroupFile::hints_in_effect() const {
  const std::shared_lock plan_stays(state_.plan_mutex);
  HintList hints = plan().hints.in_effect();
  plan().method->describe(hints);
  return hints;
}

// Applies `info` to `hints`, but for those that count only at open. It also sends what the plan in
// force holds back.
GivenHints GroupFile::change_hints(Hints& hints, MPI_Info info, FirstError& checks,
                                   std::vector<CommonArgument> arguments) {
  GivenHints given;
  std::vector<std::string> warnings;
  checks.run([&] {
    given = given_by_program(read_info(info));
    warnings = hints.apply(given, session().client->config());
    plan().method->flush();
  });
  agree_on_hints(group(), checks, hints, warnings, std::move(arguments));
  hints.describe_layout(file().ticket());
  hints.transport = plan().hints.transport;
  hints.site_striping = plan().hints.site_striping;
  return given;
}

void GroupFile::set_hints(MPI_Info info) {
  const StageTimer timer = state_.time(Stage::views);
  session().operations.drain();
  AccessSettings next = plan();
  FirstError checks;
  const GivenHints given = change_hints(next.hints, info, checks, {});
  install(plan_for(std::move(next)).finish());
  hint_log_.note(given, HintLog::Occasion::later);
}

void GroupFile::set_view(ViewArguments arguments, MPI_Info info) {
  const StageTimer timer = state_.time(Stage::views);
  session().operations.drain();
  const bool sequential = session().mode & MPI_MODE_SEQUENTIAL;
  const bool current = arguments.displacement == MPI_DISPLACEMENT_CURRENT;
  if (sequential) {
    agree(group());
    arguments.displacement = number_from_root(group(), [&] {
      return plan().view->file_offset(state_.shared_pointer.advance(file(), 0));
    });
  }

  AccessSettings next = plan();
  FirstError checks;
  checks.run([&] {
    if (sequential && !current) {
      throw MpiError(MPI_ERR_ARG,
                     "MPI_MODE_SEQUENTIAL needs the displacement MPI_DISPLACEMENT_CURRENT");
    }
    next.view = std::make_shared<FileView>(file(), arguments);
  });
  const GivenHints given = change_hints(next.hints, info, checks,
                                        {{"the data representation", next.view->external32()}});
  const View view = next.view->view();
  PlanBuilder builder = plan_for(std::move(next));

  std::optional<Ticket> replacement = state_.layout.follow(group(), file(), view);
  if (replacement) {
    checks.run([&] {
      const std::shared_ptr<File> replaced = session().make_file(std::move(*replacement));
      builder.replace_file(replaced, std::make_shared<FileView>(*replaced, arguments));
    });
    agree(group(), checks);
  }
  std::unique_ptr<const AccessPlan> built = builder.finish();
  if (replacement) state_.layout.note_switch();
  state_.pointer.set(0);
  state_.shared_pointer.set(0);
  hint_log_.note(given, HintLog::Occasion::later);
  install(std::move(built));
}

void GroupFile::set_atomicity(bool atomic) {
  const StageTimer timer = state_.time(Stage::views);
  session().operations.drain();
  FirstError flushed;
  flushed.run([&] { plan().method->flush(); });
  agree(group(), flushed, std::array{CommonArgument{"the atomicity flag", atomic}});
  if (atomic == plan().atomic) return;
  AccessSettings next = plan();
  next.atomic = atomic;
  install(plan_for(std::move(next)).finish());
}

int64_t GroupFile::seek_target(int64_t offset, int whence,
                               const std::function<int64_t()>& current) {
  require_random_access(session());
  const std::shared_ptr<const FileView> view = setting(&AccessPlan::view);
  int64_t origin = 0;
  if (whence == MPI_SEEK_CUR) {
    origin = current();
  } else if (whence == MPI_SEEK_END) {
    origin = view->etypes_in(view->view().to_view_offset(size()));
  } else if (whence != MPI_SEEK_SET) {
    throw Error(Code::invalid_argument,
                fmt::format("whence {} is not MPI_SEEK_SET, MPI_SEEK_CUR or MPI_SEEK_END", whence));
  }
  const int64_t position = checked_add(origin, offset);
  view->view_offset(position);  // Checks it.
  return position;
}

int64_t GroupFile::position() const {
  require_random_access(session());
  return state_.pointer.get();
}

void GroupFile::seek(int64_t offset, int whence) {
  state_.pointer.set(seek_target(offset, whence, [&] { return position(); }));
}

int64_t GroupFile::shared_position() {
  const std::shared_lock plan_stays(state_.plan_mutex);
  const StageTimer timer = state_.time(Stage::shared_pointer);
  require_random_access(session());
  return state_.shared_pointer.advance(file(), 0);
}

void GroupFile::seek_shared(int64_t offset, int whence) {
  const StageTimer timer = state_.time(Stage::shared_pointer);
  session().operations.drain();
  agree(group(), {},
        std::array{CommonArgument{"the offset", offset}, CommonArgument{"whence", whence}});
  state_.shared_pointer.set(number_from_root(
      group(), [&] { return seek_target(offset, whence, [&] { return shared_position(); }); }));
}

int64_t GroupFile::size() {
  const std::shared_lock plan_stays(state_.plan_mutex);
  const StageTimer timer = state_.time(Stage::sizes);
  state_.layout.require_current(file());
  plan().method->flush();
  return file().size();
}

void GroupFile::agree_on_size(int64_t size) {
  session().operations.drain();
  FirstError checks;
  checks.run([&] {
    if (session().read_only()) throw Error(Code::bad_mode, "the file is open for reading only");
    if (size < 0) throw Error(Code::invalid_argument, fmt::format("the size {} is negative", size));
    state_.layout.require_current(file());
    plan().method->flush();
  });
  agree(group(), checks, std::array{CommonArgument{"the size", size}});
  state_.layout.note_resize();
}

void GroupFile::resize(int64_t size) {
  const StageTimer timer = state_.time(Stage::sizes);
  agree_on_size(size);
  run_on_root(group(), [&] { file().resize(size); });
  show_on_own_host(file().ticket());
}

void GroupFile::preallocate(int64_t size) {
  const StageTimer timer = state_.time(Stage::sizes);
  agree_on_size(size);
  run_on_root(group(), [&] { file().preallocate(size); });
  show_on_own_host(file().ticket());
  state_.layout.note_preallocation(size);
}

// What was held back is sent even if a nonblocking access has failed.
FirstError GroupFile::finish_writes() {
  FirstError drained;
  drained.run([&] { session().operations.drain_and_report(); });
  FirstError flushed;
  flushed.run([&] { plan().method->flush(); });
  return drained.failure() ? drained : flushed;
}

// Once all ranks are here their writes have returned, and one sync covers them.
void GroupFile::sync() {
  const StageTimer timer = state_.time(Stage::sync);
  agree(group(), finish_writes());
  run_on_root(group(), [&] { file().sync(); });
  show_on_own_host(file().ticket());
}

// Programs rely on close being a barrier, as it is in ROMIO.
void GroupFile::close() {
  std::optional<StageTimer> timer(std::in_place, plan().statistics.get(), Stage::opening);
  data_calls_.abandon_split_collective();
  const FirstError writes = finish_writes();
  const MovedBytes& moved = *session().options.moved;
  std::array<int64_t, 4> sums{state_.shared_pointer.used(), writes.failure().has_value(),
                              moved.written, moved.read};
  group().reduce(std::span<int64_t>(sums), MPI_SUM);
  const auto [used_pointer, failed, written, read] = sums;
  // A server that cannot be told has lost the pointer, or drops it with the file.
  if (used_pointer != 0 && group().rank() == 0)
    ignore_errors([&] { state_.shared_pointer.drop(file()); });
  if (group().rank() == 0 && written + read != 0)
    note_use(*session().client, {.bytes_written = written, .bytes_read = read});
  // No rank returns before other hosts, or the mounts that have the file open, show what was
  // written.
  const bool real = file().ticket().real.has_value();
  FirstError late;
  if (real) {
    late.run([&] { run_on_root(group(), [&] { file().close_real(); }); });
    show_on_own_host(file().ticket());
  } else if (!session().read_only()) {
    run_on_root(group(), [&] { file().release_hold(); });
  }
  timer.reset();

  if (plan().statistics) {
    print_summary(group(), *plan().statistics, hint_log_, file().ticket(),
                  {plan().hints, session().client->config(), session().created});
  }
  if (session().mode & MPI_MODE_DELETE_ON_CLOSE) {
    run_on_root(group(), [&] {
      real ? delete_real_file(session().real_name)
           : delete_on_close(*session().client, file().ticket());
    });
  }
  if (failed != 0) agree(group(), writes);
  late.throw_if_failed();
}

}  // namespace clf
