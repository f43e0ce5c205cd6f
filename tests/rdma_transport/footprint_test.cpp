// What using a back end does to the program around it.
#include <dlfcn.h>
#include <link.h>
#include <ucm/api/ucm.h>

#include <map>

#include "tests/rdma_transport/processes.hpp"

namespace clf::testing {
namespace {

using ::testing::IsEmpty;

class Footprint : public OverEachBackend {};
INSTANTIATE_TEST_SUITE_P(, Footprint, each_backend, backend_name);
INSTANTIATE_TEST_SUITE_P(Rdma, Footprint, each_rdma_backend, backend_name);

std::vector<dl_phdr_info> loaded_objects() {
  std::vector<dl_phdr_info> objects;
  dl_iterate_phdr(
      [](dl_phdr_info* object, size_t /*size*/, void* all) {
        static_cast<std::vector<dl_phdr_info>*>(all)->push_back(*object);
        return 0;
      },
      &objects);
  return objects;
}

bool has(std::string_view path, std::string_view name) {
  return path.find(name) != std::string_view::npos;
}

template <typename Type>
std::span<const Type> at_address(uintptr_t address, size_t bytes) {
  return {reinterpret_cast<const Type*>(Memory{address}.address(0)), bytes / sizeof(Type)};
}

Bytes code_of_libc() {
  Bytes code;
  for (const dl_phdr_info& object : loaded_objects()) {
    for (const auto& segment : std::span(object.dlpi_phdr, object.dlpi_phnum)) {
      if (!has(object.dlpi_name, "/libc.so") || (segment.p_flags & PF_X) == 0) continue;
      const auto bytes = at_address<std::byte>(object.dlpi_addr + segment.p_vaddr, segment.p_memsz);
      code.insert(code.end(), bytes.begin(), bytes.end());
    }
  }
  return code;
}

// The addresses of an object's GOT entries, and of all else that the loader fills in.
std::vector<uintptr_t> relocated_slots(const dl_phdr_info& object) {
  std::map<int64_t, uintptr_t> tags;
  for (const auto& segment : std::span(object.dlpi_phdr, object.dlpi_phnum)) {
    if (segment.p_type != PT_DYNAMIC) continue;
    for (const auto& tag :
         at_address<Elf64_Dyn>(object.dlpi_addr + segment.p_vaddr, segment.p_memsz))
      tags[tag.d_tag] = tag.d_un.d_ptr;
  }
  std::vector<uintptr_t> slots;
  for (const auto& [table, size] : {std::pair(DT_JMPREL, DT_PLTRELSZ), {DT_RELA, DT_RELASZ}}) {
    for (const auto& relocation : at_address<Elf64_Rela>(tags[table], tags[size])) {
      if (ELF64_R_SYM(relocation.r_info) != 0)
        slots.push_back(object.dlpi_addr + relocation.r_offset);
    }
  }
  return slots;
}

// Lazy binding changes GOT entries all the time, so what counts is where they lead.
std::vector<std::string> redirected_to_ucx(const std::vector<dl_phdr_info>& objects) {
  std::vector<std::string> redirected;
  for (const dl_phdr_info& object : objects) {
    for (const uintptr_t slot : relocated_slots(object)) {
      Dl_info target{};
      if (dladdr(at_address<void*>(slot, sizeof(void*))[0], &target) != 0 &&
          has(target.dli_fname, "/libuc")) {
        redirected.emplace_back(object.dlpi_name);
      }
    }
  }
  return redirected;
}

std::vector<sighandler_t> signal_handlers() {
  std::vector<sighandler_t> all;
  for (int number = 1; number < SIGSYS; ++number) {
    struct sigaction action {};
    sigaction(number, nullptr, &action);
    all.push_back(action.sa_handler);
  }
  return all;
}

std::vector<std::string> environment() {
  std::vector<std::string> all;
  for (char** entry = environ; *entry != nullptr; ++entry) all.emplace_back(*entry);
  return all;
}

// First as a client with one thread, as most programs are, and then as both ends.
void use(const Way& way) {
  const Service service;
  Child daemon([&] { echo(*service.admit()); });
  expect_round_trip(*connect(service.listener->address(), service.key, way.options()));
  EXPECT_EQ(daemon.wait(), 0);
  expect_round_trip(*Echo(service, way, 64 * kib).ends.channel);
}

void* loaded(const char* library) {
  return dlopen(library, RTLD_LAZY | RTLD_NOLOAD);
}

TEST_P(Footprint, LeavesLibcTheSignalHandlersAndTheEnvironmentAsTheyWere) {
  expect_in_fresh_process([] {
    std::signal(SIGHUP, SIG_IGN);
    const auto objects = loaded_objects();
    const Bytes code = code_of_libc();
    ASSERT_GT(code.size(), 100 * kib);
    const auto handlers = signal_handlers();
    const auto variables = environment();
    use(GetParam());
    EXPECT_TRUE(same(code_of_libc(), code));
    EXPECT_THAT(redirected_to_ucx(objects), IsEmpty());
    EXPECT_EQ(signal_handlers(), handlers);
    EXPECT_THAT(environment(), ::testing::IsSupersetOf(variables));
    EXPECT_EQ(getenv("UCX_MEM_EVENTS"), nullptr);
    EXPECT_EQ(loaded("libucs.so.0") != nullptr, GetParam().settings.ucx_path == UcxPath::rc);
    EXPECT_EQ(loaded("libibverbs.so.1") != nullptr, GetParam().by_rdma());
  });
}

TEST_P(Footprint, WorksWhereEverySymbolIsBoundAtOnce) {
  setenv("LD_BIND_NOW", "1", 1);
  expect_in_fresh_process([] { use(GetParam()); });
  unsetenv("LD_BIND_NOW");
}

TEST(RdmaFootprint, AnMpiLibraryThatComesLaterGetsMemoryEventsUnlessTheUserForbidsThem) {
  for (const bool allowed : {true, false}) {
    expect_in_fresh_process([=] {
      if (!allowed) setenv("UCX_MEM_EVENTS", "no", 1);
      use({Transport::ucx, {.ucx_path = UcxPath::rc}});
      const Bytes code = code_of_libc();
      const auto subscribe = reinterpret_cast<decltype(&ucm_set_event_handler)>(
          dlsym(loaded("libucm.so.0"), "ucm_set_event_handler"));
      const ucm_event_callback_t ignore = [](ucm_event_type_t, ucm_event_t*, void*) {};
      EXPECT_EQ(subscribe(UCM_EVENT_VM_UNMAPPED, 0, ignore, nullptr) == UCS_OK, allowed);
      EXPECT_EQ(same(code_of_libc(), code), !allowed);
    });
  }
}

TEST(SoftLimits, ThatOnDescriptorsGrowsOnlyWhenConnectionsNeedIt) {
  const Service service;
  constexpr size_t connections = 100;
  Child client([&] {
    rlimit limit{64, 1000};
    ASSERT_EQ(setrlimit(RLIMIT_NOFILE, &limit), 0);
    std::vector<std::unique_ptr<Channel>> channels;
    while (channels.size() < connections) {
      channels.push_back(connect(service.listener->address(), service.key, {}));
      getrlimit(RLIMIT_NOFILE, &limit);
      EXPECT_LE(limit.rlim_cur, channels.size() == 1 ? 64 : 256);
    }
  });
  const auto daemon = in_background([&] {
    while (const auto peer = service.listener->accept()) peer->handshake();
  });
  EXPECT_EQ(client.wait(), 0);
  service.listener->interrupt();
}

class RdmaSoftLimits : public OverEachBackend {};
INSTANTIATE_TEST_SUITE_P(, RdmaSoftLimits, each_rdma_backend, backend_name);

TEST_P(RdmaSoftLimits, ThatOnLockedMemoryIsRaisedToTheHardOne) {
  const Service service;
  Child client([&] {
    limit_locked_memory(4 * kib, 8 * mib);
    expect_round_trip(*connect(service.listener->address(), service.key, GetParam().options()));
  });
  EXPECT_NO_THROW(echo(*service.admit()));
  EXPECT_EQ(client.wait(), 0);
}

}  // namespace
}  // namespace clf::testing
