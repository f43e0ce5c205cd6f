// The part of OpenFile that takes collectives through the cache managers.
#include <algorithm>

#include "adio_clf/open_file.hpp"
#include "adio_clf/transfer.hpp"
#include "storage_service/client/global_cache.hpp"

namespace clf {

// False, on all ranks, if the stretches must go directly after all.
bool OpenFile::move_through_cache(Transfer& transfer, const Stretch& stretch, Attempts& attempts) {
  const Direction direction = transfer.direction();
  if (!plan_.hints.merged(direction)) return false;
  // The versions that rank 0 reads must cover what every rank has written before this call.
  attempts.run([&] { flush(); });
  if (group_.any(attempts.failure() || plan_.cache->resting())) return false;
  const auto prepare = [this] {
    const Timed timed(Stage::servers);
    return plan_.cache->prepare();
  };
  if (!plan_.cache->begin(group_.ask_root(prepare))) return false;

  const bool write = direction == Direction::write;
  const View& view = plan_.view->view();
  const auto touched = [&](int64_t view_offset, int64_t length) {
    return plan_.cache->managers_touched(view, view_offset, length, write);
  };
  Collective collective = find_members(stretch, plan_.cache->managers(), touched, attempts);
  collective.window_size = std::min(collective.window_size, default_window_size);
  attempts.run([&] {
    int64_t size = stretch.memory.size();
    if (size > 0) {
      const Timed timed(Stage::servers);
      if (write) plan_.cache->write(view, stretch.view_offset, stretch.memory, &collective);
      if (!write) size = plan_.cache->read(view, stretch.view_offset, stretch.memory, &collective);
    }
    // The cache starts to rest when a manager fails, and then it has sent the bytes directly.
    transfer.advance({size, plan_.cache->resting() ? Method::direct : Method::two_phase});
  });
  return true;
}

}  // namespace clf
