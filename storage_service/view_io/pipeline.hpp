// Sends the parts of an access that lie on one server, one after the other, and takes the replies.
#pragma once

#include <list>
#include <map>
#include <memory>
#include <optional>
#include <vector>

#include "storage_service/rpc/subfiles.hpp"
#include "storage_service/view_io/access.hpp"
#include "storage_service/view_io/chunker.hpp"
#include "storage_service/view_io/payload.hpp"

namespace clf {

// Nothing if there is nobody to merge with.
std::optional<Membership> membership(const Collective& collective, size_t subfile);

// The view offsets that are to be moved on one subfile.
struct Part {
  size_t subfile = 0;
  Range range;
};

class Pipeline {
 public:
  enum class Mode { write, read, padded_read };

  Pipeline(const Subfiles& subfiles, const Access& access, Mode mode,
           std::shared_ptr<AccessBuffer> buffer)
      : subfiles_(subfiles), access_(access), mode_(mode), buffer_(std::move(buffer)) {}

  ~Pipeline();

  void add(Part part) { parts_.push_back(part); }
  int32_t server() const { return subfiles_.server(parts_.front().subfile).index; }

  // Takes a link and asks for a staging area, unless there is nothing to send. `room` is what the
  // access may still take of the client's own memory. False if that is too little for now.
  bool open(int64_t& room);

  // Once all is sent and answered, gives up the staging area, and returns the room that it took.
  int64_t close_if_finished();

  Link& link() { return *link_; }
  // Whether the server owes it a reply or a staging area.
  bool waiting() const;
  // For each subfile whose end a read has met, the view offset there.
  const std::map<size_t, int64_t>& ends() const { return ends_; }

  // False if there is nothing more to send, or no room for it.
  bool send_chunk();

  // False if the server has not answered.
  bool take_reply();

 private:
  struct InFlight {
    AccessRequest request;
    FallsSet view_offsets;
    std::shared_ptr<const SubfileProjection> projection;  // Null if it has no gaps.
    Payload payload;
  };

  // False if the server has yet to grant the area.
  bool take_staging();
  void send(InFlight chunk);

  // A chunk that was sent again is answered after later ones.
  void note_end(size_t subfile, int64_t view_offset);

  // A server that has none of the bytes is not contacted, unless a collective counts on every rank.
  void begin(const Part& part);
  bool counted_on() const;

  void take_first_chunk();
  void choose_slots(const Chunker& chunker);

  const Subfiles& subfiles_;
  const Access& access_;
  Mode mode_;
  std::shared_ptr<AccessBuffer> buffer_;
  std::vector<Part> parts_;
  size_t begun_ = 0;

  // Of the part that is being sent.
  std::optional<Chunker> chunker_;
  AccessRequest request_;
  std::optional<Chunker::Chunk> upcoming_;

  std::list<InFlight> to_repeat_;  // The server lacked their projection.
  std::list<InFlight> in_flight_;  // Declared before link_, which may point into its payloads.
  LinkPool::Lease link_;
  Chunker::Limits limits_;
  int64_t slots_ = 0;
  bool opened_ = false;
  int64_t taken_room_ = 0;
  int64_t sent_ = 0;
  std::map<size_t, int64_t> ends_;
};

}  // namespace clf
