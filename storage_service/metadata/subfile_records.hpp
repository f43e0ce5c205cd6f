// Serves the requests about which subfiles exist. See metadata/subfile_table.hpp.
#pragma once

#include <boost/core/noncopyable.hpp>

#include "storage_service/metadata/truncations.hpp"

namespace clf {

// Its methods take the state's mutex.
class SubfileRecords : boost::noncopyable {
 public:
  SubfileRecords(ManagerState& state, Truncations& truncations)
      : state_(state), truncations_(truncations) {}
  // Syncs the records, so that no server need report to the next manager.
  ~SubfileRecords();

  static bool serves(Kind kind) {
    return kind == Kind::sweep || (Kind::file_usage <= kind && kind <= Kind::await_reclaim);
  }
  Response handle(Kind kind, ByteReader& body);

  FileUsage serve(const FileUsageRequest& request);
  SubfileRecord serve(const UseSubfileRequest& request);
  void serve(const SettleSubfilesRequest& request);
  std::vector<SubfileId> serve(const ListUnsettledRequest& request);
  void serve(const ReportSubfilesRequest& request);
  bool serve(const AwaitReclaimRequest& request);
  std::vector<SubfileId> serve(const SweepRequest& request);

 private:
  bool lies_on(const Attributes& file, SubfileId subfile, int32_t server) REQUIRES(state_.mutex);
  void restore_records(const SweepRequest& request, MutexLock& lock) REQUIRES(state_.mutex);
  void await_recordable(MutexLock& lock) REQUIRES(state_.mutex);

  ManagerState& state_;
  Truncations& truncations_;
  bool boot_is_durable_ GUARDED_BY(state_.mutex) = false;
};

}  // namespace clf
