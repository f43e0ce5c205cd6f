#include "tests/faults/network.hpp"

#include <arpa/inet.h>
#include <fcntl.h>
#include <fmt/core.h>
#include <net/if_arp.h>
#include <sched.h>
#include <sys/ioctl.h>

#include <cstring>
#include <fstream>
#include <set>
#include <sstream>
#include <system_error>

#include "tests/harness/process.hpp"

namespace clf::faults {
namespace {

Descriptor current_namespace() {
  return Descriptor(checked(::open("/proc/self/ns/net", O_RDONLY | O_CLOEXEC), "open a namespace"));
}

void move_to(const Descriptor& space) {
  checked(::setns(space.get(), CLONE_NEWNET), "enter a namespace");
}

void run_ip(const std::string& commands) {
  const harness::Scratch scratch;
  harness::write_file(scratch / "batch", commands);
  const harness::Outcome outcome =
      harness::run({"sh", "-c", "PATH=$PATH:/usr/sbin:/sbin ip -batch \"$0\"", scratch / "batch"});
  if (!outcome.ok()) throw std::runtime_error("ip has failed: " + outcome.err);
}

}  // namespace

int checked(int64_t result, const char* action) {
  if (result >= 0) return static_cast<int>(result);
  throw std::system_error(errno, std::generic_category(), std::string("cannot ") + action);
}

void isolate(int namespaces) {
  const std::string user = fmt::format("0 {} 1", ::getuid());
  const std::string group = fmt::format("0 {} 1", ::getgid());
  checked(::unshare(CLONE_NEWUSER | namespaces), "make a user namespace");
  harness::write_file("/proc/self/setgroups", "deny");
  harness::write_file("/proc/self/uid_map", user);
  harness::write_file("/proc/self/gid_map", group);
}

Network::Network(int hosts) {
  isolate(CLONE_NEWNET);
  home_ = current_namespace();

  // Where the kernel allows it, the hosts get small tables of connections, which are quick to list.
  std::ofstream("/proc/sys/net/ipv4/tcp_child_ehash_entries") << 512;
  std::string wiring = "link add name switch up type bridge\n";
  for (int host = 0; host < hosts; ++host) {
    checked(::unshare(CLONE_NEWNET), "make a network namespace");
    hosts_.push_back(
        {current_namespace(), Descriptor(::socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0))});
    wiring += fmt::format(
        "link add name port{0} up master switch type veth peer name eth0 address "
        "02:00:00:00:00:{0:02x} netns /proc/{1}/fd/{2}\n",
        host, ::getpid(), hosts_.back().space.get());
    move_to(home_);
  }
  run_ip(wiring);
  for (int host = 0; host < hosts; ++host) {
    enter(host);
    run_ip(fmt::format("link set lo up\naddress add {}/24 dev eth0\nlink set eth0 up\n",
                       address_of(host)));
  }
  move_to(home_);
}

std::string Network::address_of(int host) {
  return fmt::format("192.0.2.{}", host + 1);
}

void Network::enter(int host) const {
  move_to(hosts_.at(host).space);
}

// A cut link is a neighbour entry with a hardware address that nobody has.
void Network::set_link(int from, int to, bool works) const {
  if (from == to) return;
  arpreq entry{.arp_ha = {ARPHRD_ETHER, {2, 0, 0, 0, works ? '\0' : '\1', static_cast<char>(to)}},
               .arp_flags = ATF_PERM | ATF_COM,
               .arp_dev = "eth0"};
  const sockaddr_in address{AF_INET, 0, {::inet_addr(address_of(to).c_str())}};
  std::memcpy(&entry.arp_pa, &address, sizeof address);
  checked(::ioctl(hosts_.at(from).socket.get(), SIOCSARP, &entry), "set a neighbour");
}

void Network::restore_all() const {
  for (int from = 0; from < hosts(); ++from) {
    for (int to = 0; to < hosts(); ++to) set_link(from, to, true);
  }
}

bool Network::is_quiescent() const {
  std::set<std::pair<std::string, std::string>> unmatched;
  bool in_flight = false;
  for (int host = 0; host < hosts(); ++host) {
    enter(host);
    std::istringstream table(harness::read_file("/proc/self/net/tcp"));
    for (std::string line; std::getline(table, line);) {
      std::string number, local, remote, state, queues;
      std::istringstream(line) >> number >> local >> remote >> state >> queues;
      in_flight |= state == "02";   // SYN_SENT
      if (state != "01") continue;  // ESTABLISHED
      in_flight |= !queues.starts_with("00000000");
      if (unmatched.erase({remote, local}) == 0) unmatched.emplace(local, remote);
    }
  }
  move_to(home_);
  return !in_flight && unmatched.empty();
}

}  // namespace clf::faults
