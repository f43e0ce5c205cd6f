// Converts any stream file to one that is all NB.
#include <boost/core/noncopyable.hpp>
#include "streams/session.hpp"

namespace clf::streams {
namespace {

// Every failure of a conversion reaches all ranks, so the destructor may be collective.
class ScopedSession : boost::noncopyable {
 public:
  ScopedSession(MPI_Comm communicator, const std::string& name, const OpenOptions& options)
      : session_(Session::open(communicator, name, options)) {}
  ~ScopedSession() { session_->end(); }

  Session* operator->() const { return session_.get(); }

 private:
  std::shared_ptr<Session> session_;
};

// Collective. Sizes `row` for this rank's VPs, and returns the size of the longest stream.
int64_t prepare(const ScopedSession& source, ByteSpan padding, Bytes& row) {
  return source->collective([&](Streams& streams) {
    ErrorPropagatingGroup& group = source->group();
    Vote vote;
    group.attempt([&] {
      const int64_t vps = source->vp_range().count;
      if (padding.empty()) fail(Code::invalid_argument, "the padding is empty");
      if (vps > max_size / std::ssize(padding)) throw std::bad_alloc();
      row.resize(vps * padding.size());
      int64_t longest = 0;
      for (int64_t vp = 0; vp < vps; ++vp) longest = std::max(longest, streams.cursors().size(vp));
      vote.size.set(longest);
      vote.digest.set(checksum(padding));
    });
    vote = group.agree(Call::convert, vote);
    if (vote.digest.differs()) {
      fail(Code::invalid_argument, "{}: the ranks give different paddings", group.name());
    }
    return vote.size.max();
  });
}

void copy_rows(const ScopedSession& source, const ScopedSession& target, int64_t rows,
               ByteSpan padding, Bytes& row) {
  const Pieces pieces;
  const Transfer transfer{row.size(), padding.size(), pieces};
  for (int64_t i = 0; i < rows; ++i) {
    with_size(padding.size(), [&](auto size) {
      for (size_t at = 0; at < row.size(); at += size) std::memcpy(&row[at], padding.data(), size);
    });
    source->collective([&](Streams& streams) { streams.read(row.data(), transfer, {}); });
    target->collective([&](Streams& streams) { streams.write(row.data(), transfer); });
  }
  target->close();
}

}  // namespace

int64_t to_plain_array(MPI_Comm communicator, const std::string& from, const std::string& to,
                       ByteSpan padding, MPI_Info hints) {
  const ScopedSession source(communicator, from, {.hints = hints});
  Bytes row;
  const int64_t longest = prepare(source, padding, row);
  const int64_t rows = (longest + std::ssize(padding) - 1) / std::ssize(padding);
  // No test of names can tell whether `to` is `from`, so nothing is replaced.
  const ScopedSession target(communicator, to, {Access::create, {source->extents()}, hints, true});
  try {
    copy_rows(source, target, rows, padding, row);
  } catch (const Error&) {
    target->end();
    remove_files(communicator, to, hints);
    throw;
  }
  return rows;
}

}  // namespace clf::streams
