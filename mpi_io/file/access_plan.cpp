#include "mpi_io/file/access_plan.hpp"

#include <algorithm>

#include "mpi_io/methods/atomic.hpp"
#include "mpi_io/methods/disk_directed.hpp"
#include "mpi_io/methods/two_phase.hpp"
#include "mpi_io/methods/view_io.hpp"
#include "mpi_io/methods/write_behind.hpp"

namespace clf {
namespace {

// Collective.
std::shared_ptr<Intervals> find_intervals(const Group& group, const View& view) {
  FirstError first_error;
  Bytes own;
  first_error.run([&] { own = Intervals::describe(view, group.size()); });
  const std::vector<Bytes> all = group.gather_bytes(own, Group::Receivers::all);
  std::shared_ptr<Intervals> intervals;
  first_error.run([&] {
    std::vector<ByteSpan> others(all.begin(), all.end());
    others.erase(others.begin() + group.rank());
    intervals = std::make_shared<Intervals>(view, others);
  });
  agree(group, first_error);
  return intervals;
}

// Collective. It looks at the first tile alone, since a wrong answer only costs a merge.
bool views_match_layout(const Group& group, File& file, const View& view) {
  if (file.ticket().subfiles.empty()) return false;
  std::vector<int32_t> ranks(file.ticket().subfiles.size());
  ignore_errors([&] { ranks = file.subfiles_touched(view, 0, view.tiling().pattern.size()); });
  group.reduce(std::span(ranks), MPI_SUM);
  return std::ranges::max(ranks) <= 1;
}

}  // namespace

// From the bottom up. A new method gets a line here; docs/architecture.md says what each place
// sees.
std::unique_ptr<AccessMethod> PlanBuilder::stack_methods() const {
  const AccessPlan& plan = *plan_;
  std::unique_ptr<AccessMethod> top = std::make_unique<ViewIoMethod>(session_, plan);
  if (wants_write_behind())
    top = std::make_unique<WriteBehindMethod>(std::move(top), *plan.intervals);
  top = std::make_unique<DiskDirectedMethod>(std::move(top), plan.views_match_layout);
  if (plan.generic) top = plan.generic->stack_on(std::move(top));
  if (plan.cache) top = std::make_unique<TwoPhaseMethod>(std::move(top), *plan.cache);
  if (!plan.atomic) return top;
  if (session_.read_only()) return std::make_unique<ReadOnlyAtomicMethod>(std::move(top));
  return std::make_unique<AtomicMethod>(std::move(top), *plan.intervals);
}

// In atomic mode others must see at once how a write changes the size of the file, and the generic
// methods would bypass the held-back bytes.
bool PlanBuilder::wants_write_behind() const {
  return plan_->hints.write_behind == Switch::enable && !session_.read_only() && !plan_->atomic &&
         !plan_->generic;
}

// Collective the first time for each layout.
bool PlanBuilder::wants_cache() {
  const Hints& hints = plan_->hints;
  // The cache managers could not tell when other calls change a real file.
  if (plan_->file->ticket().real) return false;
  if (hints.collective == CollectiveMethod::two_phase) return true;
  if (hints.collective != CollectiveMethod::automatic || hints.generic_collective() ||
      session_.client->config().cache_managers == 0) {
    return false;
  }
  if (!plan_->cache_adds_hosts) {
    const auto ask = [&] {
      bool adds = false;
      ignore_errors([&] {
        adds = GlobalCache(session_.client, *plan_->file, session_.options).adds_hosts();
      });
      return adds;
    };
    plan_->cache_adds_hosts = number_from_root(session_.group, ask) != 0;
  }
  return *plan_->cache_adds_hosts;
}

PlanBuilder::PlanBuilder(FileSession& session, GenericMethods::Factory make_generic,
                         const AccessPlan* current, AccessSettings settings)
    : session_(session),
      current_(current),
      plan_(std::make_unique<AccessPlan>(AccessPlan{std::move(settings)})) {
  AccessPlan& plan = *plan_;
  if (const HintList hints = plan.hints.for_generic_methods(); !hints.empty()) {
    const bool same = current && hints == current->hints.for_generic_methods();
    plan.generic = same ? current->generic : make_generic(session.group, plan);
  }
  if (wants_write_behind() || (plan.atomic && !session.read_only())) {
    if (current && plan.view == current->view) plan.intervals = current->intervals;
    if (!plan.intervals) plan.intervals = find_intervals(session.group, plan.view->view());
  }
}

void PlanBuilder::replace_file(std::shared_ptr<File> file, std::shared_ptr<const FileView> view) {
  plan_->hints.describe_layout(file->ticket());
  plan_->view = std::move(view);
  plan_->file = std::move(file);
}

std::unique_ptr<const AccessPlan> PlanBuilder::finish() {
  AccessPlan& plan = *plan_;
  const bool same_file = current_ && plan.file == current_->file;
  if (same_file) plan.cache_adds_hosts = current_->cache_adds_hosts;
  const bool cached = wants_cache();
  if (same_file && cached) plan.cache = current_->cache;
  if (current_) {
    plan.views_match_layout =
        plan.view == current_->view
            ? current_->views_match_layout
            : views_match_layout(session_.group, *plan.file, plan.view->view());
  }

  FirstError first_error;
  first_error.run([&] {
    if (cached && !plan.cache)
      plan.cache = std::make_shared<GlobalCache>(session_.client, *plan.file, session_.options);
    plan.method = stack_methods();
  });
  // List here each method whose constructor can fail. A plain change of view saves the reduction.
  if (plan.generic || cached || wants_write_behind()) agree(session_.group, first_error);
  first_error.throw_if_failed();

  if (plan.hints.wants_summary()) {
    if (!session_.statistics) session_.statistics = std::make_shared<Statistics>();
    plan.statistics = session_.statistics;
  }
  return std::move(plan_);
}

}  // namespace clf
