#include "storage_service/daemon/daemon.hpp"

#include <fcntl.h>
#include <fmt/core.h>

#include <cerrno>

#include "storage_service/client/link_pool.hpp"
#include "storage_service/config/config.hpp"
#include "storage_service/io_server/io_server.hpp"
#include "storage_service/metadata/manager.hpp"

namespace clf {
namespace {

// The lock ends with the process, and tells its pid to whoever asks, so nothing goes stale.
Descriptor lock_folder(const std::string& folder) {
  const std::string path = folder + "/lock";
  Descriptor file(::open(path.c_str(), O_RDWR | O_CREAT | O_CLOEXEC, 0600));
  if (!file) throw system_error("cannot open " + path, errno);
  struct flock whole {};
  whole.l_type = F_WRLCK;
  if (::fcntl(file.get(), F_SETLK, &whole) == 0) return file;
  if (errno != EAGAIN && errno != EACCES) throw system_error("cannot lock " + path, errno);
  throw Error(Code::busy, "another daemon is running in " + folder);
}

}  // namespace

Daemon::Daemon(const std::string& data, Role role, int32_t index, Disk& disk) {
  const std::string config_path = config_path_in(data);
  const Config config = read_config(config_path);
  const Key key = read_key(config_path);
  const bool io = role == Role::io;
  if (index < 0 || index >= (io ? config.servers : 1)) {
    throw Error(
        Code::invalid_argument,
        fmt::format("{} provides for no daemon with index {} in this role", config_path, index));
  }
  const std::string folder = io ? fmt::format("{}/io-{}", data, index) : data + "/metadata";
  disk.make_directory(folder);
  lock_ = lock_folder(folder);
  disk.sync_directory(data);

  const uint64_t incarnation = random_id();
  service_ =
      io ? make_io_server(disk, {folder, incarnation, config.timeout})
         : make_metadata_manager(disk, folder, config, key, !disk.open(data + "/io-0/format"));
  server_ = std::make_unique<RequestServer>(
      *service_, io ? "io" : "metadata", index,
      listen(key, {.send_timeout = config.timeout, .settings = config.transport_settings}));
  if (io) {
    LinkPool(key, config.timeout, config.servers)
        .to_manager([&] { return config.manager; })
        ->call(JoinRequest{{}, {index, address(), incarnation}});
  }
}

}  // namespace clf
