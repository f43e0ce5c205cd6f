// The part of OpenFile that takes collectives through the cache managers.
#include <algorithm>

#include "adio_clf/open_file.hpp"
#include "adio_clf/transfer.hpp"
#include "storage_service/client/global_cache.hpp"

namespace clf {

// Collective the first time.
bool OpenFile::cache_adds_hosts() {
  if (!cache_adds_hosts_) {
    cache_adds_hosts_ = group_.number_from_root([&] {
      bool adds = false;
      Attempts().run([&] { adds = GlobalCache(client_, *file_, file_options()).adds_hosts(); });
      return adds;
    }) != 0;
  }
  return *cache_adds_hosts_;
}

void OpenFile::choose_collective_method() {
  const bool by_topology = hints_.collective == CollectiveMethod::automatic &&
                           !hints_.generic_collective() && client_->config().cache_managers > 0;
  if (hints_.collective != CollectiveMethod::two_phase && !(by_topology && cache_adds_hosts())) {
    cache_.reset();
  } else if (!cache_) {
    cache_ = std::make_unique<GlobalCache>(client_, *file_, file_options());
  }
}

// False, on all ranks, if the stretches must go directly after all.
bool OpenFile::move_through_cache(Transfer& transfer, const Stretch& stretch, Attempts& attempts) {
  const Direction direction = transfer.direction();
  if (!hints_.merged(direction)) return false;
  // The versions that rank 0 reads must cover what every rank has written before this call.
  attempts.run([&] { flush(); });
  if (group_.any(attempts.failure() || cache_->resting())) return false;
  const auto prepare = [this] {
    const Timed timed(Stage::servers);
    return cache_->prepare();
  };
  if (!cache_->begin(group_.ask_root(prepare))) return false;

  const bool write = direction == Direction::write;
  const View& view = view_->view();
  const auto touched = [&](int64_t view_offset, int64_t length) {
    return cache_->managers_touched(view, view_offset, length, write);
  };
  Collective collective = find_members(stretch, cache_->managers(), touched, attempts);
  collective.window_size = std::min(collective.window_size, default_window_size);
  attempts.run([&] {
    int64_t size = stretch.memory.size();
    if (size > 0) {
      const Timed timed(Stage::servers);
      if (write) cache_->write(view, stretch.view_offset, stretch.memory, &collective);
      if (!write) size = cache_->read(view, stretch.view_offset, stretch.memory, &collective);
    }
    // The cache starts to rest when a manager fails, and then it has sent the bytes directly.
    transfer.advance({size, cache_->resting() ? Method::direct : Method::two_phase});
  });
  return true;
}

}  // namespace clf
