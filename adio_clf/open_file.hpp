// A clf file that a group of ranks has open: what MPI adds to the client's File.
#pragma once

#include <mpi.h>

#include <atomic>
#include <cstdint>
#include <functional>
#include <memory>
#include <mutex>
#include <optional>
#include <string>

#include "adio_clf/access_plan.hpp"
#include "adio_clf/background.hpp"
#include "adio_clf/file_view.hpp"
#include "adio_clf/group.hpp"
#include "adio_clf/hint_log.hpp"
#include "adio_clf/hints.hpp"

namespace clf {

class LayoutFollower;
class Transfer;
struct Moved;
struct Selection;
struct Stretch;
enum class Stretches : uint8_t;

// Where an access starts. A collective one at the shared pointer is in the order of the ranks.
enum class Start : uint8_t { position, individual_pointer, shared_pointer };

struct DataAccess {
  Direction direction = Direction::read;
  Start start = Start::position;
  int64_t position = 0;  // In etypes.
  const void* buffer = nullptr;
  int64_t count = 0;
  MPI_Datatype type = MPI_BYTE;
};

// Collective methods throw on every rank or on none, and those that move no data first wait for the
// operations that have been posted. Threads may call the other methods at once.
class OpenFile {
 public:
  // Collective. If it fails, it has created no file.
  OpenFile(MPI_File handle, MPI_Comm comm, const Selection& selection, int mode);
  ~OpenFile();

  // Expires with the file.
  std::weak_ptr<const MPI_File> handle() const { return handle_; }

  // Null unless the hints ask for a summary.
  std::shared_ptr<Tally> shared_tally() const { return tally() ? tally_ : nullptr; }

  // Collective. A call that fails changes nothing.
  void set_hints(MPI_Info info);
  void set_view(ViewArguments arguments, MPI_Info info);
  void set_atomicity(bool atomic);

  HintList hints_in_effect() const;
  // Changes with the layout.
  uint64_t layout_id() const { return plan_.file->ticket().attributes.id; }
  const FileView& view() const { return *plan_.view; }
  bool atomic() const { return plan_.atomic; }

  // Those that return a number return the bytes moved.
  int64_t access(const DataAccess& access);
  std::shared_ptr<Operation> post(const DataAccess& access);
  // All ranks call this, but it waits for none, and each hears only of its own failure.
  std::shared_ptr<Operation> post_together(const DataAccess& access);
  // Collective.
  int64_t access_together(const DataAccess& access);
  void begin_together(const DataAccess& access);
  int64_t end_together();

  // These take this rank's place in access_together or post_together when its arguments were
  // refused before they got here.
  void fail_together(Direction direction, int code);
  void post_absence(Direction direction);
  // Changes with every collective access.
  uint64_t collective_accesses() const { return collective_accesses_; }

  int64_t position() const;
  void seek(int64_t offset, int whence);
  int64_t shared_position();
  int64_t size();

  // Collective.
  void seek_shared(int64_t offset, int whence);
  void resize(int64_t size);
  void preallocate(int64_t size);
  void sync();
  void close();

 private:
  enum class Way : uint8_t { own, generic };
  // For each server or cache manager, 1 if these view offsets touch it.
  using Touched = std::function<std::vector<int32_t>(int64_t view_offset, int64_t length)>;

  Tally* tally() const { return plan_.hints.summarised() ? tally_.get() : nullptr; }
  std::vector<std::string> take_first_hints(const Selection& selection);
  // Collective.
  void print_summary();

  Partition requested_partition() const;
  Bytes look_up(const std::string& name, Ticket& held);
  void connect(ByteSpan root_result, Ticket held);
  FileOptions file_options() const;
  std::shared_ptr<File> make_file(Ticket ticket) const;
  void remove_own_name();
  void flush();
  Attempts finish_writes();

  // Collective. Of the ranks that have passed over hints, the first warns of them.
  void agree_on_hints(const Attempts& checks, const Hints& hints,
                      const std::vector<std::string>& passed_over,
                      std::vector<Same> arguments) const;
  // Collective: the steps of a change of plan, in their order. Only the last one changes `plan_`.
  void change_hints(AccessPlan& next, MPI_Info info, GivenHints& given, Attempts& checks,
                    std::vector<Same> arguments);
  void prepare_methods(AccessPlan& next) const;
  bool wants_cache(const AccessPlan& next);
  void switch_to(AccessPlan next);
  // Collective.
  void agree_on_size(int64_t size);

  void refuse_if_sequential() const;
  template <typename Current>
  int64_t seek_target(int64_t offset, int whence, Current current);
  int64_t advance_shared(int64_t etypes);
  // Once no rank uses the shared pointer's old value any more.
  void set_shared(int64_t position);
  // Collective.
  int64_t current_displacement();
  int64_t reserve_in_order(int64_t etypes, const Attempts& attempts);

  Stretches stretches_for(const Call& call) const;
  void describe(Transfer& transfer, const DataAccess& access);
  void prepare(Transfer& transfer, const DataAccess& access);
  FallsSet shared_bytes(const Transfer& transfer) const;
  uint64_t next_collective_id();
  std::shared_ptr<Operation> enqueue(std::shared_ptr<Transfer> transfer, bool together);
  void move_whole(Transfer& transfer, Way way, const Collective* collective);
  bool may_meet_others(Direction direction, const Stretch& stretch) const;
  Moved move_own(Direction direction, const Stretch& stretch, const Collective* collective);
  Moved move_generic(Direction direction, Stretch stretch, bool together, Attempts& attempts);
  // Collective.
  void prepare_together(Transfer& transfer, const DataAccess& access, Attempts& attempts);
  Collective find_members(const Stretch& stretch, size_t daemons, const Touched& touched,
                          Attempts& attempts);
  std::optional<Collective> plan_merge(Direction direction, const Stretch& stretch,
                                       Attempts& attempts);
  int64_t move_together(Transfer& transfer, Attempts& attempts);
  void move_stretch_together(Transfer& transfer, Attempts& attempts);
  bool move_through_cache(Transfer& transfer, const Stretch& stretch, Attempts& attempts);
  void move_atomically_together(Transfer& transfer, Attempts& attempts);

  std::shared_ptr<const MPI_File> handle_;
  Group group_;
  int mode_;
  HintLog hint_log_;
  std::shared_ptr<Tally> tally_;  // From when the hints first ask for a summary.
  bool created_ = false;
  std::shared_ptr<Client> client_;
  std::optional<Transport> requested_transport_;
  AccessPlan plan_;
  std::unique_ptr<LayoutFollower> follower_;  // Null unless clf_layout=view has created the file.
  std::optional<bool> cache_adds_hosts_;
  uint64_t group_id_ = 0;  // Random, and the same on all ranks.
  uint64_t collective_accesses_ = 0;

  std::atomic<int64_t> position_ = 0;
  SharedPointer shared_;  // In etypes.
  std::atomic<bool> shared_used_ = false;

  // In atomic mode the intervals keep ranks apart, and this a rank's threads.
  std::mutex atomic_turn_;

  std::shared_ptr<Operation> split_;  // Between begin_together and end_together.
  OperationQueue operations_;         // Last, because they use the rest.
};

// Not collective.
void delete_file(const Selection& selection);

}  // namespace clf
