// Has a new daemon serve one connection's requests. The input is the daemon's role and then the
// requests, each after a separator. The metadata and cache managers work with a real I/O server.
#include <spdlog/spdlog.h>

#include "falls_core/tiling.hpp"
#include "storage_service/cache/cache_manager.hpp"
#include "storage_service/daemon/daemon.hpp"
#include "storage_service/io_server/io_server.hpp"
#include "storage_service/metadata/manager.hpp"
#include "storage_service/protocol/cache_requests.hpp"
#include "storage_service/protocol/manager_requests.hpp"
#include "tests/fuzz/memory_disk.hpp"
#include "tests/fuzz/messages.hpp"
#include "tests/fuzz/target.hpp"
#include "tests/harness/scratch.hpp"

namespace clf::fuzz {
namespace {

using namespace std::chrono_literals;

constexpr std::string_view separator = "\n--\n";
constexpr SubfileId stored_subfile{1, 0};  // The I/O server has it from the start.
// Daemons make up ids and versions at random, so numbers from this one on stand for those that they
// have told. The first is the version of that subfile.
constexpr uint64_t first_told = 100;
constexpr int64_t payload_size = min_staging_size;

// Stands in for the I/O server's metadata manager, and lets it make any subfile.
struct Registrar final : Service, Session {
  std::unique_ptr<Session> open_session(Requester /*requester*/) override {
    return std::make_unique<Registrar>();
  }
  std::vector<Counter> counters() const override { return {}; }

  Response handle(Kind kind, ByteReader& body) override {
    return dispatch<UseSubfileRequest, SettleSubfilesRequest>(*this, kind, body);
  }
  static SubfileRecord serve(const UseSubfileRequest& /*request*/) { return SubfileRecord::none; }
  static void serve(const SettleSubfilesRequest& /*request*/) {}
};

Key make_key(const std::string& config_path, const Config& config) {
  write_config(config_path, config);
  ensure_key(config_path);
  return read_key(config_path);
}

// What all inputs share.
struct Instance {
  const harness::Scratch folder;
  const std::string config_path = config_path_in(folder.path());
  const Config config{.servers = 2,
                      .transport = Transport::tcp,
                      .timeout = 30s,
                      .reconnect = 0s,
                      .cache_managers = 1};
  const Key key = make_key(config_path, config);
  Bytes staging = Bytes(payload_size, std::byte{0xab});
  EventLoop loop;
  Registrar registrar;
  RequestServer registrar_socket{loop, registrar, "metadata", 0, 0, listen(key, ListenOptions{})};
  LinkPool links{key, config.timeout};
};

Instance& instance() {
  static Instance shared;
  return shared;
}

LinkPool::Lease reach_registrar() {
  return instance().links.to_manager([] { return instance().registrar_socket.address(); });
}

// Notes the random numbers in the replies.
struct Told final : FieldEditor {
  void edit(uint64_t& id) override {
    if (id > UINT32_MAX) ids.push_back(id);
  }

  std::vector<uint64_t> ids;
};

class Connection final : FieldEditor {
 public:
  explicit Connection(Role role)
      : disk_(make_memory_disk()),
        io_server_(
            make_io_server(instance().loop, *disk_, {"io", 0, 0ms, [] {}, reach_registrar})) {
    session_ = io_server_->open_session(requester());
    serve(encode_request(ExtendSubfileRequest{{}, stored_subfile, 0}));
    serve(encode_request(StatSubfileRequest{{}, stored_subfile, 1}));
    if (role == Role::metadata) {
      // SQLite writes the real catalog, and the manager syncs these in its place.
      const std::string folder = catalog_folder_.emplace().path();
      for (const char* name : {"/catalog.db", "/catalog.db-wal"}) disk_->create(folder + name);
      manager_ = make_metadata_manager(instance().loop, *disk_, folder, instance().config,
                                       instance().key, true);
    } else if (role == Role::cache) {
      manager_ = make_cache_manager(instance().config_path, 0);
    }
    if (manager_) session_ = manager_->open_session(requester());
  }

  // Returns the reply, or nothing after a refusal. Anything but an Error ends the program.
  std::optional<Bytes> serve(ByteSpan message) {
    Kind kind{};
    Response response;
    try {
      const Bytes request = edit_request(message, *this);
      ByteReader body(request, max_decoded_size);
      kind = get<Kind>(body);
      response = session_->handle(kind, body);
    } catch (const Error&) {
      return std::nullopt;
    }
    expect(edit_reply(kind, response.message, told_) == response.message, "a reply is valid");
    const Bytes& staging = instance().staging;
    expect(response.payload.empty() || (&response.payload.front() >= &staging.front() &&
                                        &response.payload.back() <= &staging.back()),
           "a payload lies in the staging area");
    return std::move(response.message);
  }

  // Server 0 joins through another connection, so that it is left to the input to bring server 1.
  void join_server() {
    expect(serve(encode_request(JoinRequest{{}, {.address = "own"}})).has_value(),
           "a server joins");
    registration_ = std::exchange(session_, manager_->open_session(requester()));
  }

 private:
  Requester requester() {
    return {[this](const BufferUse&) { return std::span(instance().staging).first(payload_); },
            [] { return false; }};
  }

  void edit(uint64_t& id) override {
    if (id >= first_told && id - first_told < told_.ids.size()) id = told_.ids[id - first_told];
  }

  // A daemon connects to the addresses that it is given, so it is given none but our own.
  void edit(ServerAddress& server) override {
    if (server.address.empty()) return;
    if (!socket_) {
      socket_ = std::make_unique<RequestServer>(instance().loop, *io_server_, "io", 0, 0,
                                                listen(instance().key, ListenOptions{}));
    }
    server.address = socket_->address();
  }

  // Nobody else would come, and waiting for them takes long.
  void edit(Membership& membership) override {
    membership.members = std::min(membership.members, 1);
    membership.rank = 0;
  }
  void edit(AccessRequest& request) override {
    payload_ = std::clamp<int64_t>(request.length, 0, payload_size);
  }
  void edit(MountId& mount) override { mount = MountId{1}; }
  void edit(WatchRequest& request) override { request.max_wait_ms = 0; }

  std::unique_ptr<Disk> disk_;
  std::unique_ptr<Service> io_server_;
  std::unique_ptr<RequestServer> socket_;
  std::optional<harness::Scratch> catalog_folder_;
  std::unique_ptr<Service> manager_;
  std::unique_ptr<Session> registration_;
  std::unique_ptr<Session> session_;
  Told told_;
  int64_t payload_ = 0;  // The size of that of the latest access.
};

// Returns the number of requests that were refused.
int converse(ByteSpan input) {
  if (input.empty() || static_cast<size_t>(input[0]) >= role_names.size()) return 0;
  const auto role = static_cast<Role>(input[0]);
  spdlog::set_level(spdlog::level::off);
  Connection connection(role);
  if (role == Role::metadata) connection.join_server();
  int refused = 0;
  const std::string_view text = text_of(input);
  for (size_t at = text.find(separator); at != std::string_view::npos;) {
    const size_t start = at + separator.size();
    at = text.find(separator, start);
    if (!connection.serve(input.subspan(start, std::min(at, text.size()) - start))) ++refused;
  }
  if (role == Role::metadata) {
    expect(connection.serve(encode_request(CheckCatalogRequest{})) ==
               encode_reply(std::vector<std::string>()),
           "no request damages the catalog");
  }
  return refused;
}

// A seed is checked, because one that the protocol has left behind would quietly reach less.
template <typename... Requests>
Bytes seed(Role role, const Requests&... requests) {
  std::string text(1, static_cast<char>(role));
  (text.append(separator).append(text_of(encode_request(requests))), ...);
  Bytes input = bytes_of(text);
  expect(converse(input) == 0, "the requests of a seed are served");
  return input;
}

FallsSet every_other(int64_t first, int64_t length) {
  return tile(FallsSet::segment(0, length), first, 2 * length);
}

AccessRequest access(bool write, std::optional<SubfileProjection> description = {}) {
  return {.subfile = stored_subfile,
          .write = write,
          .pad = true,
          .range = {0, 96},
          .length = description ? 48 : 96,
          .projection = description ? 1U : 0U,
          .description = std::move(description),
          .forget = {1}};
}

std::vector<Bytes> io_server_seeds() {
  const Role io = Role::io;
  const SubfileId id = stored_subfile;
  AccessRequest merged = access(true, {{every_other(0, 4)}});
  merged.membership = {.members = 1, .window_size = min_window_size, .next = 96, .end = 96};
  merged.sieving = Sieving::enable;
  return {seed(io, access(true), access(false), StoredRangesRequest{{}, id, {0, 9000}}),
          seed(io, merged, access(false, {{every_other(3, 3)}})),
          seed(io, access(true, {{every_other(0, 1), every_other(0, 6)}})),
          seed(io, ExtendSubfileRequest{{}, id, 5000}, AllocateSubfileRequest{{}, id, 9000},
               SetModifiedRequest{{}, id, 7}, StatSubfileRequest{{}, id, 1},
               SyncSubfileRequest{{}, id}),
          seed(io, LockRequest{{}, id, {5, {0, 50}}}, PrepareTruncationRequest{{}, id, 3},
               CommitTruncationRequest{}, EndTruncationRequest{}),
          seed(io, LockIntervalsRequest{{}, id, {true, every_other(0, 8)}}, UnlockRequest{}),
          seed(io, AdvancePointerRequest{{}, id, {1, 2, 1, 0, 10, 5}},
               AdvancePointerRequest{{}, id, {1, 3, 1, 0, 10, 5}}, DropPointerRequest{{}, id, 1}),
          seed(io, StatSubfilesRequest{{}, {id, {2, 1}}}, ListSubfilesRequest{}, SpaceRequest{},
               RemoveSubfileRequest{{}, id})};
}

std::vector<Bytes> metadata_seeds() {
  const Role manager = Role::metadata;
  const OpenRequest create{
      {}, "d/f", {.create = true, .make_parents = true, .striping = {64, 1, 0}}, {1}};
  const Layout halves{{.first = 0}, {"halves", {every_other(0, 8), every_other(8, 8)}}};
  const JoinRequest second_server{{}, {1, "own"}};
  const uint64_t file = first_told + 1;
  const uint64_t hold = first_told + 2;
  return {
      seed(manager, MakeDirectoryRequest{{}, "a/b", 0755, true}, MakeLinkRequest{{}, "l", "a/."},
           RenameRequest{{}, "l/b", "c"}, ListRequest{{}, "/"},
           RemoveRequest{{}, "c", true, {2, 5}}, LookUpRequest{{}, "a/../l", Follow::no}),
      seed(manager, create, ChangeRequest{{}, "d/f", {0600, 1, 2}},
           SyncNamesRequest{{}, 1, file, "d/f"}, RemoveRequest{{}, "d/f"}),
      seed(manager, create, UseSubfileRequest{{}, {file, 0}, 0, 1, true}, ListUnsettledRequest{},
           SettleSubfilesRequest{{}, {{file, 0}}}, FileUsageRequest{{}, file},
           ReportSubfilesRequest{{}, 0, 1, {{file, 0}}, true}, RemoveRequest{{}, "d/f"},
           AwaitReclaimRequest{}),
      seed(manager, create, TruncateRequest{{}, {{{file, 0}, 0, 1}}, {3}, 0}, ListFilesRequest{}),
      seed(manager, second_server, create, ReplaceUnwrittenRequest{{}, hold, halves}),
      seed(manager, second_server, create, ReleaseRequest{{}, hold},
           BeginRelayoutRequest{{}, "d/f", halves}, EndRelayoutRequest{{}, true}),
      seed(manager, WatchRequest{}, create, RenewHoldsRequest{{}, {{hold, file, true, true}}},
           AnnounceRequest{{}, file}, RemoveRequest{{}, "d/f"}, WatchRequest{}),
      seed(manager, AdmitRequest{{}, 0, 9}, TruncationsDoneRequest{{}, {{3, {stored_subfile}}}},
           SweepRequest{{}, 0, {stored_subfile}, true}, ListServersRequest{})};
}

std::vector<Bytes> cache_seeds() {
  const Ticket ticket{.path = "f",
                      .attributes = {.id = stored_subfile.file, .striping = {64, 1, 0}},
                      .servers = {{0, "own"}}};
  const AttachRequest attach{{}, ticket, {first_told}, {{.cache = true}}, 5};
  AccessRequest write = access(true);
  write.version = attach.digest;
  return {seed(Role::cache, attach, access(false), write, access(false, {{every_other(0, 4)}})),
          seed(Role::cache, CacheLoadRequest{}, KeepBlockRequest{{}, 1, 2, "block"},
               TakeBlockRequest{{}, 1, true})};
}

std::vector<Bytes> seeds() {
  std::vector<Bytes> all = io_server_seeds();
  for (const auto& more : {metadata_seeds(), cache_seeds()})
    all.insert(all.end(), more.begin(), more.end());
  return all;
}

}  // namespace

const Target requests_target{"requests", [](ByteSpan input) { converse(input); }, seeds};

}  // namespace clf::fuzz
