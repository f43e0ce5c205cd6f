#include "tools/process/linked_mpi.hpp"

#include <dlfcn.h>
#include <fmt/core.h>
#include <link.h>

#include <array>
#include <climits>
#include <cstring>
#include <filesystem>
#include <fstream>
#include <optional>
#include <sstream>
#include <vector>

#include "base/text.hpp"
#include "tools/process/probe.hpp"

namespace clf {
namespace {

namespace fs = std::filesystem;
using Kind = LinkedMpi::Kind;

template <typename Record>
bool read_at(std::ifstream& file, uint64_t offset, Record& record) {
  return file.seekg(static_cast<std::streamoff>(offset))
      .read(reinterpret_cast<char*>(&record), sizeof record)
      .good();
}

// The dynamic loader that an executable names. Empty if it has none, and nothing if it is no ELF
// file of this word size.
std::optional<std::string> loader_of(std::ifstream& file) {
  ElfW(Ehdr) header{};
  if (!read_at(file, 0, header) || std::memcmp(header.e_ident, ELFMAG, SELFMAG) != 0 ||
      header.e_phentsize != sizeof(ElfW(Phdr))) {
    return std::nullopt;
  }
  for (uint64_t i = 0; i < header.e_phnum; ++i) {
    ElfW(Phdr) segment{};
    if (!read_at(file, header.e_phoff + i * sizeof segment, segment)) return std::nullopt;
    if (segment.p_type != PT_INTERP) continue;
    std::array<char, PATH_MAX> path{};
    file.seekg(static_cast<std::streamoff>(segment.p_offset)).get(path.data(), path.size(), '\0');
    return path.data();
  }
  return "";
}

// From the loader's lines "NAME => PATH (ADDRESS)" and "PATH (ADDRESS)", in its order of search.
std::vector<fs::path> listed_libraries(const std::string& listing) {
  std::vector<fs::path> paths;
  std::istringstream lines(listing);
  for (std::string line; std::getline(lines, line);) {
    const size_t end = line.rfind(" (0x");
    if (end == line.npos) continue;
    line.resize(end);
    const size_t arrow = line.find(" => ");
    paths.emplace_back(trim(line.substr(arrow == line.npos ? 0 : arrow + 4)));
  }
  return paths;
}

// Runs in a probe. The MPI may need newer versions of libraries that `clf` has loaded, which only a
// namespace of its own can give it.
void print_identity(const fs::path& library) {
  void* handle = ::dlopen(library.c_str(), RTLD_LAZY);
  if (handle == nullptr) {
    fmt::print("Loader: {}\n", ::dlerror());
    handle = ::dlmopen(LM_ID_NEWLM, library.c_str(), RTLD_LAZY);
  }
  if (handle == nullptr) return;
  const MpiLibrary mpi = identify_mpi(handle);
  Dl_info owner{};
  // MPI has had this call from the first, and the one that tells the name since version 3.
  if (::dladdr(::dlsym(handle, "PMPI_Comm_rank"), &owner) == 0) return;
  fmt::print("Interface: {}\nName: {}\nLibrary: {}\n", static_cast<int>(mpi.abi),
             mpi.name.front() == '\0' ? "an MPI without a name" : mpi.name.data(), owner.dli_fname);
}

}  // namespace

LinkedMpi find_linked_mpi(const std::string& program_path) {
  std::ifstream file(program_path, std::ios::binary);
  if (!file) return {.kind = Kind::unloadable, .cause = "it cannot be read"};
  const std::optional<std::string> loader = loader_of(file);
  if (!loader) return {Kind::script};
  if (loader->empty()) return {Kind::no_loader};
  // $ORIGIN in the program's search path is the directory of the file itself, not that of a link.
  const std::string listing = probe_program({*loader, "--list", fs::canonical(program_path)});
  const std::vector<fs::path> libraries = listed_libraries(listing);
  if (libraries.empty()) return {.kind = Kind::unloadable, .cause = first_line(listing)};

  LinkedMpi linked{Kind::none};
  for (const fs::path& library : libraries) {
    if (!library.filename().string().starts_with("libmpi")) continue;
    const std::string answer = probe([&] { print_identity(library); });
    linked.library = text_after("Library:", answer);
    if (!linked.library.empty()) {
      linked.kind = Kind::shared;
      linked.mpi.abi =
          static_cast<MpiAbi>(parse_integer(text_after("Interface:", answer), 0, UCHAR_MAX));
      text_after("Name:", answer).copy(linked.mpi.name.data(), linked.mpi.name.size() - 1);
      break;
    }
    if (const std::string cause = text_after("Loader:", answer); !cause.empty())
      linked = {.kind = Kind::unloadable, .cause = cause};
  }
  return linked;
}

}  // namespace clf
