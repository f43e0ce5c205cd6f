#include "storage_service/backing/real_session.hpp"

#include <spdlog/spdlog.h>

#include "storage_service/backing/path_changes.hpp"
#include "storage_service/backing/slice_copy.hpp"
#include "storage_service/site/real_paths.hpp"

namespace clf {

RealFiles::RealFiles(Disk& disk, const std::string& directory, const BackingOptions& options,
                     std::chrono::milliseconds lock_timeout, IoCounters& counters)
    : served(options),
      filter(options.config_directory),
      buffers(disk, directory),
      attachments(buffers, counters, lock_timeout) {
  try {
    if (served.any()) filter.create();
  } catch (const Error& error) {
    spdlog::warn("no file will be buffered: {}", error.what());
  }
}

RealSession::~RealSession() {
  if (!has_attached_) return;
  for (const auto& left : files_.attachments.remove_all_of(this)) {
    try {
      left->file.flush();
    } catch (const std::exception& error) {
      spdlog::error("in a file that its client has not closed: {}", error.what());
    }
  }
}

Response RealSession::handle(Kind kind, ByteReader& body) {
  return dispatch<AttachRealRequest, DetachRealRequest, RefreshRealRequest, SettleRealRequest,
                  ResizeRealRequest, CopyRealRequest, DrainBufferRequest, DropBufferRequest,
                  DropCopiesRequest, ExaminePathRequest, ChangePathRequest, PublishFilterRequest>(
      *this, kind, body);
}

std::shared_ptr<AttachedFile> RealSession::attached(SubfileId id) const {
  auto file = files_.attachments.find(id);
  if (!file) throw Error(Code::stale, "the server does not have the file open");
  return file;
}

bool RealSession::serve(const AttachRealRequest& request) {
  const RealFile& real = request.argument.file;
  const Striping& striping = real.striping;
  require(0 < striping.unit && striping.unit <= max_stripe_unit &&
              striping.factor <= max_subfiles && int64_t{request.subfile.index} < striping.factor,
          "its striping is out of range");
  std::optional<FoundFile> found = files_.finder.find(request.argument);
  if (!found) return false;
  const RealIdentity& own = found->identity;
  auto shared = files_.attachments.share(
      {own.device, own.inode, striping.unit, striping.factor, request.subfile.index}, real);
  shared->file.real().reopen(std::move(found->file), real.path, own.file_system, real.writable);
  if (found->is_drain_target) take_up_buffer(request, *found, shared->file);
  has_attached_ = true;
  files_.attachments.add(request.subfile, std::move(shared),
                         request.subfile.file == real.buffer ? nullptr : this);
  return true;
}

void RealSession::take_up_buffer(const AttachRealRequest& request, const FoundFile& found,
                                 BackedFile& file) {
  const RealFile& real = request.argument.file;
  const SubfileId buffer{real.buffer, request.subfile.index};
  if (request.argument.new_buffer) {
    requester_.require_present();
    files_.filter.add_device(found.identity.device);
    if (real.identity.boot == found.identity.boot) files_.filter.add_device(real.identity.device);
    file.create_buffer(buffer);
  } else if (request.argument.proof == Proof::given && !file.load_buffer(buffer) &&
             // A buffer is dropped only after its target has been renamed.
             examine_path(files_.served, drain_target_of(real))) {
    file.note_loss("its buffer is gone, as after a restart of the server's host before a sync");
  }
}

void RealSession::serve(const DetachRealRequest& request) {
  const auto detached = files_.attachments.remove(request.subfile);
  if (detached) detached->file.flush();
}

void RealSession::serve(const RefreshRealRequest& request) {
  const auto real = attached(request.subfile);
  real->file.flush();
  real->file.refresh(0, max_offset);
}

void RealSession::serve(const SettleRealRequest& request) {
  validate(Range{0, request.argument.size});
  const auto real = attached(request.subfile);
  const auto no_writes = real->subfile.lock_all();
  requester_.require_present();
  real->file.settle(request.argument);
}

void RealSession::serve(const ResizeRealRequest& request) {
  validate(Range{0, request.argument.size});
  const auto real = attached(request.subfile);
  const auto no_writes = real->subfile.lock_all();
  requester_.require_present();
  real->file.real().resize_whole(request.argument);
}

CopyProgress RealSession::serve(const CopyRealRequest& request) {
  const RealCopy& copy = request.argument;
  validate(Range{0, copy.from});
  const auto real = attached({copy.attached, request.subfile.index});
  const bool fills = !copy.to_real && real->file.state().size > 0;
  const auto stored = engine_.open(request.subfile, fills ? Intent::change : Intent::read);
  Subfile& source = copy.to_real ? *stored : real->subfile;
  Subfile& target = copy.to_real ? real->subfile : *stored;
  const auto no_writes = target.lock_all();
  requester_.require_present();
  const Subfile::Change changing(target);
  const CopyProgress progress =
      copy_slice(source.file(), target.file(), copy.from, engine_.counts.copied_bytes);
  // A stored subfile is synced through its store, which records a failure.
  if (copy.sync && copy.to_real) target.file().sync();
  return progress;
}

BufferProgress RealSession::serve(const DrainBufferRequest& request) {
  return attached(request.subfile)->file.drain_slice();
}

void RealSession::serve(const DropBufferRequest& request) {
  if (const auto dropped = files_.attachments.remove(request.subfile))
    dropped->file.drop_buffer(request.argument);
  files_.buffers.remove(request.subfile);
}

void RealSession::serve(const DropCopiesRequest& request) {
  files_.buffers.copies().drop_all_of(request.inode);
}

std::optional<RealIdentity> RealSession::serve(const ExaminePathRequest& request) const {
  return examine_path(files_.served, request.path);
}

std::optional<RealIdentity> RealSession::serve(const ChangePathRequest& request) const {
  requester_.require_present();
  return change_path(files_.served, request);
}

bool RealSession::serve(const PublishFilterRequest& request) {
  if (!files_.served.any()) return true;
  for (const std::string& path : request.changed) revalidate(path);
  requester_.require_present();
  files_.filter.replace(request.bits);
  return files_.filter.claim(request.claimed);
}

}  // namespace clf
