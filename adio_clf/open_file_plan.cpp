// The part of OpenFile that changes its plan: the view, the hints and atomic mode.
#include <algorithm>

#include "adio_clf/generic_methods.hpp"
#include "adio_clf/layout_follower.hpp"
#include "adio_clf/open_file.hpp"
#include "adio_clf/program_end.hpp"
#include "base/warning.hpp"
#include "storage_service/client/global_cache.hpp"
#include "storage_service/client/intervals.hpp"
#include "storage_service/client/write_behind.hpp"

namespace clf {
namespace {

// In atomic mode others must see at once how a write changes the size of the file, and the generic
// methods would go past the held-back bytes.
bool wants_write_behind(const AccessPlan& plan) {
  return plan.hints.write_behind == Switch::enable && !plan.atomic && !plan.generic;
}

std::shared_ptr<Intervals> find_intervals(const Group& group, const View& view) {
  Attempts attempts;
  Bytes own;
  attempts.run([&] { own = Intervals::describe(view, group.size()); });
  const std::vector<Bytes> all = group.gather(own);
  std::shared_ptr<Intervals> intervals;
  attempts.run([&] {
    std::vector<ByteSpan> others(all.begin(), all.end());
    others.erase(others.begin() + group.rank());
    intervals = std::make_shared<Intervals>(view, others);
  });
  group.agree(attempts);
  return intervals;
}

// By the first tile alone, since a wrong answer only leaves a collective unmerged.
bool views_match_layout(const Group& group, File& file, const View& view) {
  if (file.ticket().subfiles.empty()) return false;
  std::vector<int32_t> ranks(file.ticket().subfiles.size());
  Attempts().run([&] { ranks = file.subfiles_touched(view, 0, view.tiling().pattern.size()); });
  group.sum(ranks);
  return std::ranges::max(ranks) <= 1;
}

}  // namespace

void OpenFile::agree_on_hints(const Attempts& checks, const Hints& hints,
                              const std::vector<std::string>& passed_over,
                              std::vector<Same> arguments) const {
  std::ranges::copy(hints.shared(), std::back_inserter(arguments));
  if (group_.agree_and_find(checks, !passed_over.empty(), arguments) != group_.rank()) return;
  for (const std::string& warning : passed_over) warn_once(warning);
}

// Those that apply only at open stay as the file has them.
void OpenFile::change_hints(AccessPlan& next, MPI_Info info, GivenHints& given, Attempts& checks,
                            std::vector<Same> arguments) {
  std::vector<std::string> passed_over;
  checks.run([&] {
    given = given_by_program(read_info(info));
    passed_over = next.hints.apply(given, client_->config());
    flush();
  });
  agree_on_hints(checks, next.hints, passed_over, std::move(arguments));
  next.hints.describe_layout(plan_.file->ticket().attributes);
  next.hints.transport = plan_.hints.transport;
}

// The parts that do not depend on the layout. They come first, because they are what a program's
// hints and views can make fail, and a change of layout cannot be taken back.
void OpenFile::prepare_methods(AccessPlan& next) const {
  if (const HintList generic = next.hints.for_generic_methods(); generic.empty()) {
    next.generic.reset();
  } else if (!next.generic || generic != plan_.hints.for_generic_methods()) {
    next.generic = std::make_shared<GenericMethods>(next.file->ticket(), group_.comm(), generic,
                                                    next.hints.given_aggregators);
  }
  if ((mode_ & MPI_MODE_RDONLY) || !(next.atomic || wants_write_behind(next))) {
    next.intervals.reset();
  } else if (!next.intervals || next.view != plan_.view) {
    next.intervals = find_intervals(group_, next.view->view());
  }
}

// Collective the first time for each layout.
bool OpenFile::wants_cache(const AccessPlan& next) {
  if (next.hints.collective == CollectiveMethod::two_phase) return true;
  if (next.hints.collective != CollectiveMethod::automatic || next.hints.generic_collective() ||
      client_->config().cache_managers == 0) {
    return false;
  }
  if (!cache_adds_hosts_ || next.file != plan_.file) {
    cache_adds_hosts_ = group_.number_from_root([&] {
      bool adds = false;
      Attempts().run([&] { adds = GlobalCache(client_, *next.file, file_options()).adds_hosts(); });
      return adds;
    }) != 0;
  }
  return *cache_adds_hosts_;
}

void OpenFile::switch_to(AccessPlan next) {
  const bool same_file = next.file == plan_.file;
  const bool cached = wants_cache(next);
  const bool held_back = next.intervals && wants_write_behind(next);
  if (!same_file || !next.generic) next.locker.reset();
  if (!same_file || !cached) next.cache.reset();
  next.write_behind.reset();
  if (next.generic || cached || held_back) {
    Attempts attempts;
    attempts.run([&] {
      if (next.generic && !next.locker) next.locker = make_file(next.file->ticket());
      if (cached && !next.cache)
        next.cache = std::make_shared<GlobalCache>(client_, *next.file, file_options());
      if (!held_back) return;
      next.write_behind = std::make_shared<WriteBehind>(*next.file, next.view->view());
      flush_at_end(next.write_behind, group_.size());
    });
    group_.agree(attempts);
  }
  if (next.view != plan_.view)
    next.matched = views_match_layout(group_, *next.file, next.view->view());
  if (next.hints.summarised() && !tally_) tally_ = std::make_shared<Tally>();

  next.file->set_sieving(next.hints.sieving);
  std::swap(plan_, next);
}

void OpenFile::set_hints(MPI_Info info) {
  const Timed timed(tally(), Stage::views);
  operations_.drain();
  AccessPlan next = plan_;
  GivenHints given;
  Attempts checks;
  change_hints(next, info, given, checks, {});
  prepare_methods(next);
  switch_to(std::move(next));
  hint_log_.note(given, HintLog::Occasion::later);
}

void OpenFile::set_view(ViewArguments arguments, MPI_Info info) {
  const Timed timed(tally(), Stage::views);
  operations_.drain();
  const bool sequential = mode_ & MPI_MODE_SEQUENTIAL;
  const bool current = arguments.displacement == MPI_DISPLACEMENT_CURRENT;
  if (sequential) arguments.displacement = current_displacement();

  AccessPlan next = plan_;
  GivenHints given;
  Attempts checks;
  checks.run([&] {
    if (sequential && !current) {
      throw MpiError(MPI_ERR_ARG,
                     "MPI_MODE_SEQUENTIAL needs the displacement MPI_DISPLACEMENT_CURRENT");
    }
    next.view = std::make_shared<FileView>(*next.file, arguments);
  });
  change_hints(next, info, given, checks, {{"the data representation", next.view->external32()}});
  prepare_methods(next);

  auto swapped =
      follower_ ? follower_->follow(group_, *next.file, next.view->view()) : std::nullopt;
  if (swapped) {
    checks.run([&] {
      next.file = make_file(std::move(*swapped));
      next.hints.describe_layout(next.file->ticket().attributes);
      next.view = std::make_shared<FileView>(*next.file, arguments);
    });
    group_.agree(checks);
  }
  switch_to(std::move(next));
  if (swapped) follower_->note_switch();
  position_ = 0;
  set_shared(0);
  hint_log_.note(given, HintLog::Occasion::later);
}

void OpenFile::set_atomicity(bool atomic) {
  const Timed timed(tally(), Stage::views);
  operations_.drain();
  const Same same{"the atomicity flag", atomic};
  Attempts flushed;
  flushed.run([&] { flush(); });
  group_.agree(flushed, {&same, 1});
  if (atomic == plan_.atomic) return;
  AccessPlan next = plan_;
  next.atomic = atomic;
  prepare_methods(next);
  switch_to(std::move(next));
}

}  // namespace clf
