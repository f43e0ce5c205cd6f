#include "storage_service/daemon/daemon.hpp"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/eventfd.h>

#include <cerrno>
#include <filesystem>

#include "base/ids.hpp"
#include "storage_service/cache/cache_manager.hpp"
#include "storage_service/config/config.hpp"
#include "storage_service/disk/call_limits.hpp"
#include "storage_service/io_server/io_server.hpp"
#include "storage_service/metadata/manager.hpp"

namespace clf {
namespace {

// The lock ends with the process, and tells its pid to whoever asks, so nothing goes stale.
Descriptor lock_folder(const std::string& folder) {
  const std::string path = folder + "/lock";
  Descriptor file(::open(path.c_str(), O_RDWR | O_CREAT | O_CLOEXEC, 0600));
  if (!file) throw system_error("cannot open " + path, errno);
  struct flock whole = {.l_type = F_WRLCK, .l_whence = SEEK_SET};
  if (::fcntl(file.get(), F_SETLK, &whole) == 0) return file;
  if (errno != EAGAIN && errno != EACCES) throw system_error("cannot lock " + path, errno);
  throw Error(Code::busy, "another daemon is running in " + folder);
}

}  // namespace

Daemon::Daemon(const DaemonOptions& options, Disk& bare_disk)
    : wakeup_(::eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK)), disk_(with_limits(bare_disk)) {
  Disk& disk = *disk_;
  if (!wakeup_) throw system_error("cannot make an event", errno);
  const auto& [config_path, data, role, index, listen_address, serves_all] = options;
  const Config config = read_config(config_path);
  const Key key = read_key(config_path);
  const std::string name(role_names.at(static_cast<size_t>(role)));
  if (index < 0 ||
      index >= std::array{1, config.servers, config.cache_managers}.at(static_cast<size_t>(role))) {
    throw Error(Code::invalid_argument, fmt::format("{} provides for no {} daemon with index {}",
                                                    config_path, name, index));
  }
  const std::string folder =
      data + "/" + (role == Role::metadata ? name : fmt::format("{}-{}", name, index));
  disk.make_directory(folder);
  lock_ = lock_folder(folder);
  disk.sync_directory(data);

  const uint64_t incarnation = role == Role::metadata ? 0 : random_id();
  ListenOptions listening{.address = listen_address,
                          .send_timeout = config.timeout,
                          .settings = config.transport_settings};
  const std::string config_directory =
      std::filesystem::canonical(std::filesystem::absolute(config_path).parent_path());
  if (role == Role::metadata) {
    service_ =
        make_metadata_manager(loop_, disk, folder, config, key, !disk.open(data + "/io-0/format"),
                              PendingMark(config_directory));
  } else if (role == Role::io) {
    const auto wake = [this] { ::eventfd_write(wakeup_.get(), 1); };
    // The server gives up on the manager well before its client gives up on it.
    const auto links =
        std::make_shared<LinkPool>(key, std::chrono::milliseconds(config.timeout) / 4);
    const auto reach = [links, path = config_path] { return reach_manager(*links, path); };
    service_ = make_io_server(loop_, disk,
                              {folder,
                               index,
                               config.timeout,
                               wake,
                               reach,
                               {config.served, serves_all, config_directory}});
  } else {
    service_ = make_cache_manager(config_path, index);
    listening.staging_budget = cache_staging_budget(config.cache_memory);
  }
  server_ = std::make_unique<RequestServer>(loop_, *service_, name, index, incarnation,
                                            listen(key, listening));
  if (role == Role::metadata) return;
  registration_ = std::make_unique<ManagerRegistration>(
      config_path, key,
      ServerAddress{index, address(), incarnation, role == Role::cache, disk.boot()}, *service_,
      wakeup_);
}

}  // namespace clf
