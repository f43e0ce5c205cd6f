// Serves the requests of protocol/real_requests.hpp.
#pragma once

#include <boost/core/noncopyable.hpp>

#include "storage_service/access/access_session.hpp"
#include "storage_service/backing/attachments.hpp"
#include "storage_service/backing/file_finder.hpp"
#include "storage_service/backing/host_filter.hpp"

namespace clf {

// What all connections of an I/O server share.
struct RealFiles {
  // `directory` is the server's.
  RealFiles(Disk& disk, const std::string& directory, const BackingOptions& options,
            std::chrono::milliseconds lock_timeout, IoCounters& counters);

  ServedPaths served;
  FileFinder finder{served};
  HostFilter filter;
  BufferStore buffers;
  Attachments attachments;
};

// One connection's side.
class RealSession : boost::noncopyable {
 public:
  // All must outlive it.
  RealSession(RealFiles& files, AccessEngine& engine, const Requester& requester)
      : files_(files), engine_(engine), requester_(requester) {}
  ~RealSession();

  static bool serves(Kind kind) { return Kind::attach_real <= kind && kind <= Kind::drop_copies; }
  Response handle(Kind kind, ByteReader& body);

  bool serve(const AttachRealRequest& request);
  void serve(const DetachRealRequest& request);
  void serve(const RefreshRealRequest& request);
  void serve(const SettleRealRequest& request);
  void serve(const ResizeRealRequest& request);
  CopyProgress serve(const CopyRealRequest& request);
  BufferProgress serve(const DrainBufferRequest& request);
  void serve(const DropBufferRequest& request);
  void serve(const DropCopiesRequest& request);
  std::optional<RealIdentity> serve(const ExaminePathRequest& request) const;
  std::optional<RealIdentity> serve(const ChangePathRequest& request) const;
  bool serve(const PublishFilterRequest& request);

 private:
  // Throws Code::stale if the id is not attached.
  std::shared_ptr<AttachedFile> attached(SubfileId id) const;
  void take_up_buffer(const AttachRealRequest& request, const FoundFile& found, BackedFile& file);

  RealFiles& files_;
  AccessEngine& engine_;
  const Requester& requester_;
  bool has_attached_ = false;
};

}  // namespace clf
