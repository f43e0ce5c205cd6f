// In daemons and clients alike: a connection whose end was lost on a cut link is noticed after a
// second, so that a run need not wait half a minute for it.
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

extern "C" [[gnu::visibility("default")]] int setsockopt(int socket, int level, int name,
                                                         const void* value,
                                                         socklen_t length) noexcept {
  const int second = 1;
  if (level == IPPROTO_TCP && (name == TCP_KEEPIDLE || name == TCP_KEEPINTVL)) value = &second;
  return static_cast<int>(::syscall(SYS_setsockopt, socket, level, name, value, length));
}
