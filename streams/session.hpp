// The state of an open file: in use, closed, failed, or abandoned by a rank that could not wait.
#pragma once

#include <memory>
#include <optional>

#include "streams/streams.hpp"

namespace clf::streams {

class Session : public std::enable_shared_from_this<Session> {
 public:
  // Collective. MPI holds on to the session until it ends, at the latest in MPI_Finalize.
  static std::shared_ptr<Session> open(MPI_Comm communicator, const std::string& name,
                                       const OpenOptions& options);

  // Runs a call that throws on all ranks or none.
  template <typename Step>
  auto collective(const Step& step) {
    check_usable();
    try {
      return step(*streams_);
    } catch (const std::exception&) {
      fail_collectively(current_error());
    }
  }
  // Runs a call on this rank. The others learn of any lasting failure at the next collective one.
  template <typename Step>
  auto elemental(const Step& step) {
    check_usable();
    if (const auto& failure = storage_->group().failure()) throw storage_->group().named(*failure);
    try {
      return step(*streams_);
    } catch (const std::exception&) {
      fail_locally(current_error());
    }
  }

  void close();
  // Collective. Closes the MPI files without committing anything.
  void end();
  // For File's destructor: closes the file, or abandons it while an exception is passing.
  void release() noexcept;

  ErrorPropagatingGroup& group() { return storage_->group(); }
  const std::string& name() const { return name_; }
  const std::vector<int64_t>& extents() const { return extents_; }
  const VpRange& vp_range() const { return vp_range_; }
  Mode mode() const { return streams_ ? streams_->mode() : last_mode_; }

 private:
  static int on_detach(MPI_Comm, int, void* attribute, void*);
  static int free_abandoned(MPI_Comm, int, void*, void*);
  // Collective. Ends the sessions of these same ranks that all of them have abandoned.
  static void reclaim_abandoned(ErrorPropagatingGroup& group);
  void check_usable() const {
    if (!streams_) [[unlikely]]
      throw_ended();
  }
  [[noreturn]] void throw_ended() const;
  [[noreturn]] void fail_collectively(const Error& error);
  [[noreturn]] void fail_locally(const Error& error);
  void close_or_abandon() noexcept;
  void abandon() noexcept;
  void keep_as_abandoned();
  void drop_streams();

  int64_t id_ = 0;  // Random, and the same on all ranks.
  std::string name_;
  std::vector<int64_t> extents_;
  VpRange vp_range_;
  Mode last_mode_ = Mode::nb;
  int exceptions_at_open_ = std::uncaught_exceptions();
  int key_ = MPI_KEYVAL_INVALID;  // Of the attribute of MPI_COMM_SELF that holds the session.
  // Closing MPI files takes every rank, so after an abandonment they stay until the same ranks
  // open another file, or until MPI_Finalize.
  std::optional<Storage> storage_;
  std::optional<Streams> streams_;
  std::optional<Error> failure_;
};

inline Session& session_of(const std::shared_ptr<Session>& session) {
  if (!session) fail(Code::invalid_argument, "the File or Stream has been moved from");
  return *session;
}

}  // namespace clf::streams
