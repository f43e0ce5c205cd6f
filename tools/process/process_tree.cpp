#include "tools/process/process_tree.hpp"

#include <fmt/core.h>
#include <unistd.h>

#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <map>
#include <sstream>

#include "tools/process/probe.hpp"

namespace clf {
namespace {

namespace fs = std::filesystem;

// Empty if the process has gone.
std::string proc_file(pid_t pid, const char* name) {
  std::ostringstream text;
  text << std::ifstream(fmt::format("/proc/{}/{}", pid, name)).rdbuf();
  return text.str();
}

// The live processes of this session and of the one that `leader` may lead, by their parents.
std::multimap<pid_t, pid_t> session_members(pid_t leader) {
  std::multimap<pid_t, pid_t> members;
  const pid_t session = ::getsid(0);
  for (const fs::directory_entry& entry : fs::directory_iterator("/proc")) {
    const pid_t pid = std::atoi(entry.path().filename().c_str());
    if (pid <= 0) continue;
    if (const pid_t its = ::getsid(pid); its != session && its != leader) continue;
    // "PID (NAME) STATE PARENT", where the name may hold anything.
    const std::string stat = proc_file(pid, "stat");
    std::istringstream fields(stat.substr(stat.rfind(')') + 1));
    char state = 0;
    pid_t parent = 0;
    if (fields >> state >> parent && state != 'Z') members.emplace(parent, pid);
  }
  return members;
}

fs::path proc_link(pid_t pid, const std::string& name) {
  std::error_code unreadable;
  return fs::read_symlink(fmt::format("/proc/{}/{}", pid, name), unreadable);
}

}  // namespace

bool Descendant::ignores(int signal_number) const {
  const std::string mask = text_after("SigIgn:", proc_file(pid, "status"));
  return (std::strtoull(mask.c_str(), nullptr, 16) >> (signal_number - 1) & 1) != 0;
}

bool Descendant::has_loaded_mpi() const {
  return proc_file(pid, "maps").find("/libmpi") != std::string::npos;
}

std::string Descendant::first_argument() const {
  std::istringstream words(proc_file(pid, "cmdline"));
  std::string name;
  std::string argument;
  std::getline(std::getline(words, name, '\0'), argument, '\0');
  return argument;
}

std::string Descendant::pipe_at(int descriptor) const {
  const std::string target = proc_link(pid, fmt::format("fd/{}", descriptor));
  return target.starts_with("pipe:") ? target : "";
}

std::vector<Descendant> descendants(pid_t command,
                                    const std::function<bool(const Descendant&)>& is_leaf) {
  const std::multimap<pid_t, pid_t> members = session_members(command);
  std::vector<Descendant> found;
  const auto add_children = [&](pid_t parent) {
    for (auto [child, end] = members.equal_range(parent); child != end; ++child)
      found.push_back({child->second, proc_link(child->second, "exe").filename()});
  };
  add_children(::getpid());
  for (size_t next = 0; next < found.size();) {
    if (const Descendant& parent = found[next++]; !is_leaf(parent)) add_children(parent.pid);
  }
  return found;
}

}  // namespace clf
