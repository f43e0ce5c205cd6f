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

  static bool serves(Kind kind) {
    return kind == Kind::sweep || (Kind::file_usage <= kind && kind <= Kind::await_reclaim);
  }
  Response handle(Kind kind, ByteReader& body);

  // Gives the running servers time to settle their subfiles, so that a loss after an orderly stop
  // is never taken for the work of a power cut.
  void await_settled();

  FileUsage serve(const FileUsageRequest& request);
  SubfileRecord serve(const UseSubfileRequest& request);
  void serve(const SettleSubfilesRequest& request);
  std::vector<SubfileId> serve(const ListUnsettledRequest& request);
  void serve(const ReportSubfilesRequest& request);
  bool serve(const AwaitReclaimRequest& request);
  std::vector<SubfileId> serve(const SweepRequest& request);

 private:
  bool lies_on(const Attributes& file, SubfileId subfile, int32_t server) REQUIRES(state_.mutex);

  ManagerState& state_;
  Truncations& truncations_;
};

}  // namespace clf
