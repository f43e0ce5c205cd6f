// The UCX back end for one host: the staging area is shared memory that the client maps. With
// UcxPath::rc it passes the connection on to ucx_fabric.hpp.
//
// It uses one memory domain of UCX's transport layer (UCT) and no context, worker or endpoint. So
// UCX opens no port or device and starts no thread, UCX_TLS has no say, and a dead client leaves
// no state behind. The domain is "sysv", because "posix" writes every page when it allocates and
// is limited by the size of /dev/shm. A segment goes away with the last process that maps it.
#include <fcntl.h>
#include <sys/shm.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstring>

#include "falls_core/error.hpp"
#include "rdma_transport/backend.hpp"
#include "rdma_transport/descriptor.hpp"
#include "rdma_transport/ucx_fabric.hpp"
#include "rdma_transport/ucx_library.hpp"

namespace clf {
namespace {

constexpr const char* domain_name = "sysv";

// A random number that follows the staging area in its segment, and tells the client that it has
// the right one: machines restored from one snapshot agree in everything else.
using Seal = uint64_t;

// Segment ids mean the same to processes for which this is the same.
Bytes segment_scope() {
  const Descriptor file(open("/proc/sys/kernel/random/boot_id", O_RDONLY | O_CLOEXEC));
  std::array<std::byte, 36> boot{};
  struct stat ipc {};
  if (!file || read(file.get(), boot.data(), boot.size()) < 0 ||
      stat("/proc/thread-self/ns/ipc", &ipc) != 0) {
    throw system_error("cannot tell from /proc which host this is", errno);
  }
  ByteWriter scope;
  scope.put_bytes(boot);
  scope.put_unsigned(ipc.st_ino);
  return scope.take();
}

uct_component_h component() {
  static uct_component* const found = ucx().component(domain_name);
  return found;
}

struct Domain {
  uct_md_h handle = nullptr;
  size_t key_size = 0;
};

Domain open_domain() {
  const UcxLibrary& library = ucx();
  const std::string_view action = "cannot open UCX's shared memory";
  uct_md_config_t* config = nullptr;
  library.check(library.md_config_read(component(), nullptr, nullptr, &config), action);
  const std::unique_ptr<void, decltype(library.config_release)> owner(config,
                                                                      library.config_release);
  // Huge pages would be reserved whole, however little of the area is used.
  library.check(library.config_modify(config, "MM_HUGETLB_MODE", "n"), action);

  Domain domain;
  uct_md_attr_t attributes{};
  library.check(library.md_open(component(), domain_name, config, &domain.handle), action);
  library.check(library.md_query(domain.handle, &attributes), action);
  domain.key_size = attributes.rkey_packed_size;
  return domain;
}

// Never closed, since connections may end at any time up to the process's exit.
const Domain& domain() {
  static const Domain opened = open_domain();
  return opened;
}

// A key of this domain starts with the segment's id. UCX has no call that returns it.
int segment_id(ByteSpan key) {
  int id = 0;
  if (key.size() < sizeof id) throw Error(Code::malformed, "the shared memory's key is too short");
  std::memcpy(&id, key.data(), sizeof id);
  return id;
}

shmid_ds segment_status(ByteSpan key) {
  shmid_ds status{};
  if (shmctl(segment_id(key), IPC_STAT, &status) != 0)
    throw system_error("cannot reach the daemon's shared memory", errno);
  return status;
}

// UCX opens its segments to the owner's whole group.
void keep_to_this_user(ByteSpan key, size_t length) {
  shmid_ds status = segment_status(key);
  if (status.shm_cpid != getpid() || status.shm_segsz != length)
    throw Error(Code::unsupported, "this version of UCX has keys of an unknown form");
  status.shm_perm.mode = S_IRUSR | S_IWUSR;
  if (shmctl(segment_id(key), IPC_SET, &status) != 0)
    throw system_error("cannot make shared memory private", errno);
  if (segment_status(key).shm_nattch != 1)
    throw Error(Code::access_denied, "another process has mapped the new shared memory");
}

class Segment {
 public:
  explicit Segment(size_t length) {
    const uct_alloc_method_t method = UCT_ALLOC_METHOD_MD;
    const uct_mem_alloc_params_t parameters{
        .field_mask = UCT_MEM_ALLOC_PARAM_FIELD_MDS | UCT_MEM_ALLOC_PARAM_FIELD_NAME,
        .mds = {&domain().handle, 1},
        .name = "clf staging area"};
    ucx().check(ucx().mem_alloc(length, &method, 1, &parameters, &memory_),
                "cannot allocate shared memory");
  }
  Segment(const Segment&) = delete;
  Segment& operator=(const Segment&) = delete;
  ~Segment() { release_(&memory_); }

  std::span<std::byte> bytes() const {
    return {static_cast<std::byte*>(memory_.address), memory_.length};
  }

  Bytes key() const {
    Bytes key(domain().key_size);
    ucx().check(ucx().md_mkey_pack(domain().handle, memory_.memh, key.data()),
                "cannot describe shared memory");
    return key;
  }

 private:
  decltype(UcxLibrary::mem_free) release_ = ucx().mem_free;
  uct_allocated_memory_t memory_{};
};

class SharedStaging final : public Staging {
 public:
  explicit SharedStaging(size_t size)
      : segment_(size + sizeof seal_), size_(size), key_(segment_.key()) {
    keep_to_this_user(key_, segment_.bytes().size());
    std::memcpy(&segment_.bytes()[size], &seal_, sizeof seal_);
  }

  std::span<std::byte> bytes() override { return segment_.bytes().first(size_); }

  Bytes description() const override {
    ByteWriter writer;
    writer.put_bytes(key_);
    writer.put_unsigned(reinterpret_cast<uintptr_t>(segment_.bytes().data()));
    writer.put_unsigned(segment_.bytes().size());
    writer.put_unsigned(seal_);
    return writer.take();
  }

 private:
  Seal seal_ = random_id();
  Segment segment_;
  size_t size_;
  Bytes key_;
};

// The socket's system calls order these copies with the daemon's use of the area.
class MappedStaging final : public RemoteStaging {
 public:
  MappedStaging(ByteSpan key, uint64_t remote_address)
      : attachment_(component(), key), start_(attachment_.local_address(remote_address)) {}

  bool has_seal(Seal seal, int64_t offset) const {
    return std::memcmp(start_ + offset, &seal, sizeof seal) == 0;
  }

  void put(const Memory& source, int64_t offset) override {
    gather(source, 0, {start_ + offset, static_cast<size_t>(source.size())});
  }
  void get(const Memory& target, int64_t offset) override {
    scatter(target, 0, {start_ + offset, static_cast<size_t>(target.size())});
  }

 private:
  UcxRemoteKey attachment_;
  std::byte* start_;
};

// A client that wants the fabric needs no scope, and gives none.
Bytes introduce(const TransportSettings& settings) {
  return settings.ucx_path == UcxPath::rc ? Bytes() : segment_scope();
}

std::unique_ptr<Staging> allocate(int64_t size, ByteSpan client_scope, DaemonResources& daemon) {
  if (client_scope.empty()) return allocate_on_fabric(size, daemon);
  if (!std::ranges::equal(client_scope, segment_scope())) {
    throw Error(
        Code::unsupported,
        "the daemon is on another host or in another IPC namespace, so it shares no memory");
  }
  return std::make_unique<SharedStaging>(size);
}

std::unique_ptr<RemoteStaging> attach(int64_t size, ByteSpan description,
                                      const TransportSettings& settings, const Setup& setup) {
  if (settings.ucx_path == UcxPath::rc) return attach_on_fabric(description, settings, setup);
  ByteReader reader(description);
  const ByteSpan key = reader.get_bytes();
  const uint64_t remote_address = reader.get_unsigned();
  const uint64_t length = reader.get_unsigned();
  const Seal seal = reader.get_unsigned();
  reader.expect_end();

  // Asking first also keeps UCX from printing an error where the segment is another user's.
  if (segment_status(key).shm_segsz == length && size + sizeof seal <= length) {
    auto staging = std::make_unique<MappedStaging>(key, remote_address);
    if (staging->has_seal(seal, size)) return staging;
  }
  throw Error(Code::unsupported, "the daemon's shared memory is not on this host");
}

}  // namespace

constinit const Backend ucx_backend{
    .transport = Transport::ucx, .introduce = introduce, .allocate = allocate, .attach = attach};

}  // namespace clf
