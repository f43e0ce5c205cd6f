// Pins the bytes of every request and reply. Fields are set by name, and to values that encode
// differently, so that no two can change places unnoticed.
#include <gtest/gtest.h>

#include <string>
#include <string_view>
#include <vector>

#include "storage_service/protocol/cache_requests.hpp"
#include "storage_service/protocol/drain_requests.hpp"
#include "storage_service/protocol/real_requests.hpp"

namespace clf {
namespace {

constexpr std::string_view advice =
    "A change to the wire format needs a new wire_version in rdma_transport/transport.hpp.";

void expect_bytes(const Bytes& message, std::string_view expected_hex) {
  constexpr std::string_view digits = "0123456789abcdef";
  std::string hex;
  for (const std::byte each : message) {
    hex += {digits[std::to_integer<int>(each) / 16], digits[std::to_integer<int>(each) % 16]};
  }
  EXPECT_EQ(hex, expected_hex) << advice;
}

template <typename T>
struct Reply {
  T value;
  std::string_view hex;
};

// Nested records. Those that are not named here are spelled out in their one message.

const FallsSet segment({{.left = 2, .length = 3}});
const FallsSet nested({{.left = 4, .length = 3, .stride = 8, .count = 5, .inner = segment}});
const FallsSet listed =
    FallsSet::listing({{.left = 1, .index = 0}, {.left = 5, .index = 2}, {.left = 0, .index = 6}});
const Range range{.lower = 20, .upper = 21};
const Striping striping{.unit = 22, .factor = 23, .first = -24};
const Partition partition{.description = "d", .subfiles = {segment}};
const Layout layout{.striping = striping, .partition = partition};
const Attempt attempt{.change = 25, .age_ms = 26};
const MountId mount{27};
const SubfileId subfile{.file = 29, .index = 31};
const SubfileTruncation truncation{.subfile = subfile, .server = 32, .size = removal_size};
const PendingTruncation pending{.change = 33, .part = truncation};
const CacheLoad load{.free_blocks = 34, .oldest_age_ms = 35};
const ServerAddress server{
    .index = 36, .address = "a", .incarnation = 37, .cache = true, .boot = 39};
// `size` and `stored_bytes` are not sent.
const Attributes attributes{.id = 41,
                            .directory = true,
                            .mode = 43,
                            .size = 44,
                            .modified_ns = 45,
                            .striping = striping,
                            .layout = "l",
                            .accessed_ns = 46,
                            .stored_bytes = 47,
                            .link_target = "t"};
const Ticket ticket{.path = "p",
                    .attributes = attributes,
                    .servers = {server},
                    .created = true,
                    .subfiles = {segment},
                    .manager_boot = 49,
                    .hold = 51,
                    .beside_other_mount = false,
                    .used = {{3, 5}}};
const RealIdentity identity{.boot = 1,
                            .device = 3,
                            .inode = 5,
                            .file_system = 7,
                            .size = 4,
                            .modified_ns = 5,
                            .changed_ns = 6};
const RealFile real{
    .path = "r", .identity = identity, .striping = striping, .writable = true, .buffer = 9};
const JobUse use{.direct_opens = 1,
                 .buffered_opens = 2,
                 .stored_opens = 3,
                 .passed_opens = 4,
                 .bytes_written = 5,
                 .bytes_read = 6,
                 .cause = "c"};
const SeenPath seen{.path = "s", .inode = 3, .directory = 5};

// Replies. A status's `error`, and a space's `index` and `error`, are not sent.

const Reply<Done> done{{}, "00"};
const Reply<bool> granted{true, "0001"};
const Reply<int64_t> number{-(int64_t{1} << 40), "00ffffffffff3f"};
const Reply<DaemonStatus> status{{.role = "r",
                                  .index = 2,
                                  .pid = 3,
                                  .address = "a",
                                  .counters = {{.name = "n", .value = 4}},
                                  .error = "e"},
                                 "0001720406016101016e08"};
const Reply<Ticket> opened{
    ticket, "00017029012b5a2c2e2f016c5c017401480161250127010101010004033133000001020305"};
const Reply<Changed> changed{{.manager_boot = UINT64_MAX}, "00ffffffffffffffffff01"};
const Reply<std::vector<DirectoryEntry>> entries{
    {{.name = "n", .attributes = attributes, .used = {{3}}}},
    "0001016e29012b5a2c2e2f016c5c0174010103"};
const Reply<Admission> admitted{{.truncations = {pending}, .wants_report = true},
                                "0001211d1f400101"};
const Reply<std::vector<ServerAddress>> servers{{server}, "0001480161250127"};
const Reply<Notices> notices{
    {.start_over = true, .changed_files = {3, 5}, .listings_recalled = false}, "000102030500"};
const Reply<RelayoutTickets> tickets{
    {.from = ticket, .to = {.path = "q", .beside_other_mount = true}},
    "00017029012b5a2c2e2f016c5c0174014801612501270101010100040331330000010203050171"
    "000000000000010000000000000000010000"};
const Reply<std::vector<std::string>> faults{{"f", "gh"}, "00020166026768"};
const Reply<std::vector<SubfileId>> orphans{{subfile}, "00011d1f"};
const Reply<SubfileState> state{{.size = 2,
                                 .modified_ns = 3,
                                 .version = 5,
                                 .stored_bytes = 4,
                                 .postdated = true,
                                 .in_use = false,
                                 .truncations = 7},
                                "0004060508010007"};
const Reply<std::vector<Range>> ranges{{range}, "0001282a"};
const Reply<ServerSpace> space{{.index = 2, .total = 3, .available = 4, .device = 5, .error = "e"},
                               "00060805"};
const Reply<std::vector<StoredSubfile>> stored{
    {{.subfile = subfile, .lost_writes = true, .unfinished_truncation = false}}, "00011d1f0100"};
const Reply<CacheLoad> loaded{load, "004446"};
const Reply<KeptBlock> kept{{.kept = true, .load = load}, "00014446"};
const Reply<TakenBlock> taken{{.bytes = "b", .load = load}, "0001624446"};
const Reply<JobUse> used{use, "00020406080a0c0163"};
const Reply<CopyProgress> copied{{.reached = 2, .size = 3}, "000406"};
const Reply<std::optional<RealIdentity>> examined{identity, "000101030507080a0c"};
const Reply<ResolvedPath> resolved{
    {.state = ResolvedPath::State::buffered,
     .real_path = "p",
     .inode = 5,
     .file = real,
     .sealed = true,
     .content = state.value,
     .queue_empty = false,
     .namesakes = {9}},
    "000301700501017201030507080a0c2c2e2f0109010104060508010007000109"};
const Reply<Queued> queued{Queued::must_wait, "0002"};
const Reply<DrainProgress> drained{{.last = 3, .files = 4, .bytes_left = 5, .path = "p"},
                                   "0003080a0170"};
const Reply<PendingList> listed_pending{
    {.entries = {{.type = PendingEntry::Type::rename, .path = "p", .to = "t", .error = "e"}},
     .losses = {"l"}},
    "0001020170017401016501016c"};

template <typename Request>
void pin(const Request& request, std::string_view hex,
         const Reply<typename Request::Reply>& reply = done) {
  const Bytes question = encode_request(request);
  expect_bytes(question, hex);
  ByteReader body(ByteSpan(question).subspan(1));
  expect_bytes(encode_request(get_rest<Request>(body)), hex);

  const Bytes answer = encode_reply(reply.value);
  expect_bytes(answer, reply.hex);
  expect_bytes(encode_reply(decode_reply<typename Request::Reply>(answer)), reply.hex);
}

// A kind that is missing here does not compile. A new one needs a new wire version too.
#pragma GCC diagnostic error "-Wswitch-enum"
void pin_messages_of(Kind kind) {
  switch (kind) {
    case Kind::status:
      return pin<StatusRequest>({}, "01", status);
    case Kind::hello:
      return pin<HelloRequest>({.incarnation = 3, .connection = 5}, "020305");
    case Kind::fence:
      return pin<FenceRequest>({.connections = {3, 5}}, "03020305");
    case Kind::open:
      // It takes three values to tell five flags apart.
      pin<OpenRequest>({.options = {.create = true, .make_parents = true, .keep_if_deleted = true}},
                       "1000010001a40300000100000001000000", opened);
      pin<OpenRequest>({.options = {.exclusive = true, .make_parents = true}},
                       "1000000101a40300000100000000000000", opened);
      return pin<OpenRequest>({.path = "p",
                               .options = {.mode = 3,
                                           .striping = striping,
                                           .partition = partition,
                                           .read_only = true,
                                           .keep_if_deleted = true},
                               .attempt = attempt,
                               .mount = mount},
                              "100170000000032c2e2f016401010100040301011901341b", opened);
    case Kind::look_up:
      return pin<LookUpRequest>({.path = "p", .follow = Follow::yes, .directory = 3}, "1101700103",
                                opened);
    case Kind::remove:
      return pin<RemoveRequest>(
          {.path = "p", .directory = true, .attempt = attempt, .only = 3, .mount = mount},
          "1201700119013401031b", changed);
    case Kind::rename:
      return pin<RenameRequest>(
          {.from = "f", .to = "t", .replace = true, .attempt = attempt, .mount = mount},
          "1301660174011901341b", changed);
    case Kind::make_directory:
      return pin<MakeDirectoryRequest>(
          {.path = "p", .mode = 3, .parents = true, .attempt = attempt}, "1401700301190134",
          changed);
    case Kind::list:
      return pin<ListRequest>({.path = "p", .after = "a", .with_usage = true, .lessee = mount},
                              "1501700161011b", entries);
    case Kind::sync_names:
      return pin<SyncNamesRequest>(
          {.manager_boot = 3, .file = 5, .path = "p", .edited = true, .mount = mount},
          "1603050170011b");
    case Kind::join:
      return pin<JoinRequest>({.server = server}, "17480161250127");
    case Kind::list_servers:
      return pin<ListServersRequest>({}, "18", servers);
    case Kind::release:
      return pin<ReleaseRequest>({.hold = 3, .written_file = 5, .mount = mount}, "1903051b");
    case Kind::replace_unwritten:
      return pin<ReplaceUnwrittenRequest>(
          {.hold = 3, .layout = layout, .attempt = attempt, .size = {.bytes = 4, .reserved = 5}},
          "1a032c2e2f0164010101000403190134080a", opened);
    case Kind::begin_relayout:
      return pin<BeginRelayoutRequest>({.path = "p", .layout = layout},
                                       "1b01702c2e2f0164010101000403", tickets);
    case Kind::end_relayout:
      return pin<EndRelayoutRequest>({.switch_over = true}, "1c01");
    case Kind::make_link:
      return pin<MakeLinkRequest>({.path = "p", .target = "t", .attempt = attempt},
                                  "1d01700174190134", changed);
    case Kind::change:
      return pin<ChangeRequest>({.path = "p",
                                 .change = {.mode = 3, .accessed_ns = 4, .modified_ns = 5},
                                 .follow = Follow::no,
                                 .attempt = attempt,
                                 .only = 7,
                                 .mount = mount},
                                "1e017001030108010a0019013401071b", opened);
    case Kind::truncate:
      return pin<TruncateRequest>({.truncations = {truncation}, .attempt = attempt, .last = 3},
                                  "1f011d1f40011901340103");
    case Kind::admit:
      return pin<AdmitRequest>({.server = 2, .store = 3, .has_subfiles = true}, "20040301",
                               admitted);
    case Kind::truncations_done:
      return pin<TruncationsDoneRequest>({.truncations = {pending}}, "2101211d1f4001");
    case Kind::check_catalog:
      return pin<CheckCatalogRequest>({}, "22", faults);
    case Kind::list_files:
      return pin<ListFilesRequest>({.after = 3}, "230103", entries);
    case Kind::sweep:
      return pin<SweepRequest>({.server = 2, .subfiles = {subfile}, .remove = true}, "2404011d1f01",
                               orphans);
    case Kind::renew_holds:
      return pin<RenewHoldsRequest>(
          {.holds = {{.hold = 3, .file = 5, .writes = true, .keeps = false}}, .mount = mount},
          "2501030501001b");
    case Kind::watch:
      return pin<WatchRequest>({.mount = mount, .max_wait_ms = 2}, "261b04", notices);
    case Kind::announce:
      return pin<AnnounceRequest>({.file = 3, .mount = mount}, "27031b");
    case Kind::file_usage:
      return pin<FileUsageRequest>(
          {.file = 3}, "2a03",
          {{.used = {{5}}, .modified_ns = 4, .manager_boot = 7}, "000101050807"});
    case Kind::use_subfile:
      return pin<UseSubfileRequest>({.subfile = subfile, .server = 2, .boot = 3, .record = true},
                                    "2b1d1f040301", {SubfileRecord::settled, "0002"});
    case Kind::settle_subfiles:
      return pin<SettleSubfilesRequest>({.subfiles = {subfile}}, "2c011d1f");
    case Kind::list_unsettled:
      return pin<ListUnsettledRequest>({.server = 2, .after = subfile}, "2d041d1f", orphans);
    case Kind::report_subfiles:
      return pin<ReportSubfilesRequest>(
          {.server = 2, .boot = 3, .subfiles = {subfile}, .complete = true}, "2e0403011d1f01");
    case Kind::await_reclaim:
      return pin<AwaitReclaimRequest>({}, "2f", granted);
    case Kind::stat_subfiles:
      return pin<StatSubfilesRequest>({.subfiles = {subfile}}, "30011d1f",
                                      {{state.value, std::nullopt}, "0002010406050801000700"});
    case Kind::remove_subfile:
      return pin<RemoveSubfileRequest>({.subfile = subfile}, "311d1f");
    case Kind::stat_subfile:
      return pin<StatSubfileRequest>({.subfile = subfile, .argument = 3}, "321d1f03", state);
    case Kind::extend_subfile:
      return pin<ExtendSubfileRequest>({.subfile = subfile, .argument = 3}, "331d1f06");
    case Kind::allocate_subfile:
      return pin<AllocateSubfileRequest>({.subfile = subfile, .argument = 3}, "341d1f06");
    case Kind::sync_subfile:
      return pin<SyncSubfileRequest>({.subfile = subfile}, "351d1f");
    case Kind::lock:
      return pin<LockRequest>(
          {.subfile = subfile, .argument = {.owner = 3, .range = range, .tentative = true}},
          "361d1f03282a01", granted);
    case Kind::unlock:
      return pin<UnlockRequest>({}, "37");
    case Kind::access:
      pin<AccessRequest>(
          {.pad = true, .projection = AccessRequest::single_use, .sieving = Sieving::enable},
          "380000000001000000ffffffffffffffffff010000000100", number);
      return pin<AccessRequest>(
          {.subfile = subfile,
           .owner = 3,
           .write = true,
           .pad = false,
           .range = range,
           .length = 4,
           .projection = 7,
           .description = SubfileProjection{.bytes = nested, .subfile = listed},
           .forget = {9, 11},
           .membership = Membership{.collective = 13,
                                    .rank = 14,
                                    .members = 15,
                                    .window_size = 16,
                                    .next = 17,
                                    .end = 18},
           .sieving = Sieving::disable,
           .version = 19},
          "381d1f030100282a0807010201000403010308000510010001040102020402090b010d1c1e2022"
          "24020113",
          number);
    case Kind::lock_intervals:
      return pin<LockIntervalsRequest>(
          {.subfile = subfile, .argument = {.exclusive = true, .bytes = segment}},
          "391d1f010101000403", granted);
    case Kind::advance_pointer:
      return pin<AdvancePointerRequest>(
          {.subfile = subfile,
           .argument =
               {.group = 3, .caller = 5, .number = 7, .epoch = 8, .start = 9, .distance = 10}},
          "3a1d1f030507101214", number);
    case Kind::drop_pointer:
      return pin<DropPointerRequest>({.subfile = subfile, .argument = 3}, "3b1d1f03");
    case Kind::set_modified:
      return pin<SetModifiedRequest>({.subfile = subfile, .argument = 3}, "3c1d1f06", state);
    case Kind::stored_ranges:
      return pin<StoredRangesRequest>({.subfile = subfile, .argument = range}, "3d1d1f282a",
                                      ranges);
    case Kind::space:
      return pin<SpaceRequest>({}, "3e", space);
    case Kind::prepare_truncation:
      return pin<PrepareTruncationRequest>({.subfile = subfile, .argument = 3}, "3f1d1f06");
    case Kind::commit_truncation:
      return pin<CommitTruncationRequest>({}, "40");
    case Kind::end_truncation:
      return pin<EndTruncationRequest>({}, "41");
    case Kind::list_subfiles:
      return pin<ListSubfilesRequest>({.after = subfile}, "421d1f", stored);
    case Kind::trim_subfile:
      return pin<TrimSubfileRequest>({.subfile = subfile}, "431d1f");
    case Kind::attach:
      return pin<AttachRequest>(
          {.ticket = ticket, .versions = {3, 5}, .managers = {server}, .digest = 7},
          "50017029012b5a2c2e2f016c5c01740148016125012701010101000403313300000102030502030501480161"
          "25"
          "012707");
    case Kind::cache_load:
      return pin<CacheLoadRequest>({}, "51", loaded);
    case Kind::keep_block:
      return pin<KeepBlockRequest>({.token = 3, .age_ms = 4, .bytes = "b"}, "5203080162", kept);
    case Kind::take_block:
      return pin<TakeBlockRequest>({.token = 3, .wanted = true}, "530301", taken);
    case Kind::note_use:
      return pin<NoteUseRequest>({.job = 3, .use = use}, "2803020406080a0c0163");
    case Kind::take_use:
      return pin<TakeUseRequest>({.job = 3}, "2903", used);
    case Kind::attach_real:
      return pin<AttachRealRequest>(
          {.subfile = subfile,
           .argument = {.file = real, .proof = Proof::given, .probe = "p", .new_buffer = true}},
          "601d1f017201030507080a0c2c2e2f010903017001", granted);
    case Kind::detach_real:
      return pin<DetachRealRequest>({.subfile = subfile}, "611d1f");
    case Kind::refresh_real:
      return pin<RefreshRealRequest>({.subfile = subfile}, "621d1f");
    case Kind::settle_real:
      return pin<SettleRealRequest>({.subfile = subfile, .argument = {.size = 3, .reserve = true}},
                                    "631d1f0601");
    case Kind::resize_real:
      return pin<ResizeRealRequest>({.subfile = subfile, .argument = {.size = 3}}, "641d1f0600");
    case Kind::copy_real:
      return pin<CopyRealRequest>(
          {.subfile = subfile,
           .argument = {.attached = 3, .to_real = true, .from = 4, .sync = false}},
          "651d1f03010800", copied);
    case Kind::drain_buffer:
      return pin<DrainBufferRequest>({.subfile = subfile}, "661d1f",
                                     {{.copy = copied.value, .loss = "l"}, "000406016c"});
    case Kind::drop_buffer:
      return pin<DropBufferRequest>({.subfile = subfile, .argument = identity},
                                    "671d1f0101030507080a0c");
    case Kind::examine_path:
      return pin<ExaminePathRequest>({.path = "p"}, "680170", examined);
    case Kind::change_path:
      return pin<ChangePathRequest>(
          {.action = ChangePathRequest::Action::remove, .from = "f", .to = "t", .modified_ns = 3},
          "6902016601740106", examined);
    case Kind::publish_filter:
      return pin<PublishFilterRequest>({.bits = {3, 5}, .changed = {"c"}, .claimed = {5}},
                                       "6a0203050101630105", granted);
    case Kind::drop_copies:
      return pin<DropCopiesRequest>({.inode = 3}, "6b03");
    case Kind::resolve_path:
      return pin<ResolvePathRequest>({.path = "p", .with_content = true}, "70017001", resolved);
    case Kind::begin_buffer:
      return pin<BeginBufferRequest>({.file = real, .directory = 3, .job = 5},
                                     "71017201030507080a0c2c2e2f01090305", granted);
    case Kind::seal_buffer:
      return pin<SealBufferRequest>({.buffer = 3, .sync = true}, "720301");
    case Kind::queue_change:
      return pin<QueueChangeRequest>({.from = seen,
                                      .to = SeenPath{.path = "t"},
                                      .attempt = attempt,
                                      .job = 7,
                                      .no_replace = true},
                                     "730173030501017400001901340701", queued);
    case Kind::await_drains:
      return pin<AwaitDrainsRequest>(
          {.scope = DrainScope::directory, .path = "p", .last = 3, .job = 5}, "74010170030105",
          drained);
    case Kind::list_pending:
      return pin<ListPendingRequest>({.forget_losses = true, .job = 3}, "750103", listed_pending);
  }
}

TEST(WireFormat, EveryRequestAndReplyKeepsItsBytes) {
  for (int kind = 0; kind <= UINT8_MAX; ++kind) {
    SCOPED_TRACE("the request of kind " + std::to_string(kind) + ", or its reply");
    pin_messages_of(static_cast<Kind>(kind));
  }
}

TEST(WireFormat, AFailureKeepsItsBytes) {
  constexpr std::string_view hex = "0a03776879";
  const Bytes failure = encode_failure(Error(Code::not_found, "why"));
  expect_bytes(failure, hex);
  try {
    decode_reply<Done>(failure);
    ADD_FAILURE() << "A failure was taken for a success. " << advice;
  } catch (const Error& error) {
    expect_bytes(encode_failure(error), hex);
  }
}

}  // namespace
}  // namespace clf
