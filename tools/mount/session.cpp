#include "tools/mount/session.hpp"

#include <linux/fuse.h>
#include <spdlog/spdlog.h>
#include <sys/uio.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <boost/algorithm/string/replace.hpp>

#include "base/error.hpp"
#include "storage_service/client/watcher.hpp"
#include "storage_service/config/mount_table.hpp"
#include "tools/mount/file_system.hpp"
#include "tools/mount/kernel_cache.hpp"
#include "tools/mount/requests.hpp"
#include "tools/terminal/output.hpp"

namespace clf {
namespace {

constexpr unsigned max_threads = 32;

// Direct I/O saves a copy and the filling of the page cache, but rules out shared mappings unless
// both sides set FUSE_DIRECT_IO_ALLOW_MMAP. Linux has that since 6.6 and libfuse since 3.16, so the
// two functions below intercept the FUSE_INIT exchange and set it there.
constexpr uint32_t direct_io_allows_mmap = 1U << (36 - 32);  // In flags2.
std::atomic<uint64_t> offering_request = 0;

ssize_t read_request(int device, void* buffer, size_t capacity, void*) {
  const ssize_t length = ::read(device, buffer, capacity);
  struct Opening {
    fuse_in_header header;
    fuse_init_in offer;
  };
  const auto* opening = static_cast<const Opening*>(buffer);
  if (length >= ssize_t{sizeof(Opening)} && opening->header.opcode == FUSE_INIT &&
      (opening->offer.flags & FUSE_INIT_EXT) && (opening->offer.flags2 & direct_io_allows_mmap)) {
    offering_request = opening->header.unique;
  }
  return length;
}

ssize_t write_reply(int device, iovec* parts, int count, void* files) {
  if (count == 2 && parts[1].iov_len == sizeof(fuse_init_out) && offering_request != 0 &&
      static_cast<const fuse_out_header*>(parts[0].iov_base)->unique == offering_request) {
    auto* answer = static_cast<fuse_init_out*>(parts[1].iov_base);
    answer->flags |= FUSE_INIT_EXT;
    answer->flags2 |= direct_io_allows_mmap;
    static_cast<FileSystem*>(files)->allow_direct_io();
    offering_request = 0;
  }
  return ::writev(device, parts, count);
}

fuse_session* new_session(FileSystem& files, std::string source) {
  boost::replace_all(source, "\\", "\\\\");
  boost::replace_all(source, ",", "\\,");
  std::string program = "clf";
  std::string options =
      "-odefault_permissions,noatime,subtype=" + std::string(mount_subtype) + ",fsname=" + source;
  std::array words{program.data(), options.data()};
  fuse_args arguments{static_cast<int>(words.size()), words.data(), 0};
  const fuse_lowlevel_ops handlers = request_handlers();
  fuse_session* session = fuse_session_new(&arguments, &handlers, sizeof handlers, &files);
  fuse_opt_free_args(&arguments);
  return session;
}

}  // namespace

void FuseSession::End::operator()(fuse_session* session) const {
  fuse_session_unmount(session);
  fuse_remove_signal_handlers(session);
  fuse_session_destroy(session);
}

// libfuse and fusermount3 print their own reasons.
FuseSession::FuseSession(FileSystem& files, const std::string& source,
                         const std::string& mount_point)
    : files_(files), mount_point_(mount_point), session_(new_session(files, source)) {
  fuse_session* session = session_.get();
  const fuse_custom_io io{.writev = write_reply, .read = read_request};
  if (session == nullptr || fuse_set_signal_handlers(session) != 0 ||
      fuse_session_mount(session, mount_point.c_str()) != 0 ||
      fuse_session_custom_io(session, &io, fuse_session_fd(session)) != 0) {
    throw Error(Code::io, "cannot mount on " + mount_point +
                              ": FUSE refused. Users other than root need fusermount3, from the "
                              "package fuse3, and write access to the directory");
  }
}

void FuseSession::serve() {
  KernelCache kernel(session_.get(), mount_point_, files_);
  const Watcher watcher(
      files_.client(),
      {.drop_caches =
           [&](const Notices& notices) {
             if (notices.start_over || notices.listings_recalled) files_.listings().recall();
             kernel.reload(notices.start_over ? files_.open_files() : notices.changed_files);
           },
       .note_outage =
           [&](const Error& error) {
             spdlog::warn("out of touch with the service: {}", shown_message(error.what()));
             // Changes go unannounced from now on.
             files_.listings().recall();
             for (const NodeId file : files_.open_files()) {
               files_.drop_read_ahead(file);
               kernel.drop_attributes(file);
             }
           }});
  const std::unique_ptr<fuse_loop_config, decltype(&fuse_loop_cfg_destroy)> config(
      fuse_loop_cfg_create(), fuse_loop_cfg_destroy);
  fuse_loop_cfg_set_max_threads(config.get(), max_threads);
  const int result = fuse_session_loop_mt(session_.get(), config.get());
  kernel.stop();
  if (result < 0) throw system_error("the connection to the kernel failed", -result);
}

}  // namespace clf
