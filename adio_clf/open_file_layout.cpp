// The part of OpenFile that fits the file to the group's views: interval files and write-behind.
#include <algorithm>

#include "adio_clf/generic_methods.hpp"
#include "adio_clf/open_file.hpp"
#include "adio_clf/requests.hpp"
#include "storage_service/client/global_cache.hpp"
#include "storage_service/client/intervals.hpp"
#include "storage_service/client/write_behind.hpp"
#include "storage_service/layout/partition.hpp"

namespace clf {
namespace {

struct Caches {
  std::mutex mutex;
  std::vector<std::weak_ptr<WriteBehind>> all;
};

// Never destroyed: MPI_Finalize may be called from an exit handler.
Caches& caches() {
  static auto* const instance = new Caches;
  return *instance;
}

}  // namespace

// At rank 0. Nothing if the file keeps the layout that it has.
std::optional<Ticket> OpenFile::take_layout_from(const std::vector<Bytes>& views) {
  const Ticket& now = file_->ticket();
  const Layout layout{requested_striping_, interval_layout(views, {client_->config().servers,
                                                                   requested_striping_.unit})};
  if (layout.partition.subfiles == now.subfiles) return std::nullopt;
  try {
    return client_->replace_unwritten(now, layout);
  } catch (const Error& error) {
    if (error.code() != Code::busy) throw;
    return std::nullopt;
  }
}

// The first write need not be collective, but every change of view before it is. So the layout
// follows each of those, which costs little while the file is empty.
bool OpenFile::follow_views(const FileView& view) {
  if (layout_follows_views_ && group_.any(written_)) layout_follows_views_ = false;
  if (!layout_follows_views_) return false;
  const std::vector<Bytes> views =
      group_.gather(describe_tiling(view.view().tiling(), group_.size()));
  std::optional<Ticket> held;
  const Bytes ticket = group_.ask_root([&] {
    held = take_layout_from(views);
    return held ? encode_ticket(*held) : Bytes();
  });
  if (ticket.empty()) return false;
  generic_.reset();
  cache_.reset();
  cache_adds_hosts_.reset();
  write_behind_.reset();
  file_ = make_file(held ? std::move(*held) : decode_ticket(ticket));
  note_layout();
  return true;
}

void OpenFile::note_layout() {
  const Attributes& attributes = file_->ticket().attributes;
  hints_.striping = attributes.striping;
  hints_.layout = attributes.layout;
}

// What the program did to the size of the file before its layout changed.
void OpenFile::restore_size() {
  if (unwritten_size_ == 0) return;
  group_.on_root([&] {
    file_->preallocate(std::min(preallocated_, unwritten_size_));
    file_->resize(unwritten_size_);
  });
}

// In atomic mode others must see at once how a write changes the size of the file, and the generic
// methods would go past the cache.
void OpenFile::renew_write_behind() {
  write_behind_.reset();
  private_intervals_.reset();
  if (hints_.write_behind != Switch::enable || atomic_ || generic_) return;
  private_intervals_ = find_intervals(*view_);
  if (!private_intervals_) return;
  write_behind_ = std::make_shared<WriteBehind>(*file_, view_->view());
  drain_at_finalize();
  const std::lock_guard lock(caches().mutex);
  std::erase_if(caches().all, [](const auto& cache) { return cache.expired(); });
  caches().all.push_back(write_behind_);
}

void OpenFile::flush_all() {
  const std::lock_guard lock(caches().mutex);
  std::optional<Error> failure;
  for (const auto& weak : caches().all) {
    try {
      if (const auto cache = weak.lock()) cache->flush();
    } catch (const Error& error) {
      failure = error;
    }
  }
  if (failure) throw Error(*failure);
}

// By the first tile alone, since a wrong answer only leaves a collective unmerged.
void OpenFile::detect_match() {
  matched_ = false;
  if (file_->ticket().subfiles.empty()) return;
  std::vector<int32_t> ranks(file_->ticket().subfiles.size());
  Attempts().run([&] {
    ranks = file_->subfiles_touched(view_->view(), 0, view_->view().tiling().pattern.size());
  });
  group_.sum(ranks);
  matched_ = std::ranges::max(ranks) <= 1;
}

void OpenFile::flush() {
  if (!write_behind_) return;
  const Timed timed(Stage::servers);
  write_behind_->flush();
}

}  // namespace clf
