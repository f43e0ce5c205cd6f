/* libclf: files of a clf service for C and C++ programs, without MPI. Link with -lclf.
 *
 * The service is the one that the environment variable CLF_CONFIG names. A path may start with
 * "clf:", and a relative one starts at the root.
 *
 * Each function acts like its POSIX namesake unless its comment says otherwise. On failure it
 * returns -1 or NULL and sets errno, and clf_error_message() names the cause; on success errno is
 * unchanged. Any thread may call any function at any time.
 */
#ifndef CLF_H
#define CLF_H

#include <fcntl.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/stat.h>
#include <sys/types.h>
#include <sys/uio.h>
#include <unistd.h>

#ifdef __cplusplus
extern "C" {
#endif
#ifdef __GNUC__
#pragma GCC visibility push(default)
#endif

/* The cause of this thread's last failure, or "". Valid until its next failure. */
const char* clf_error_message(void);

/* Opening */

/* Returns a descriptor for the functions below; it means nothing to the system's. `flags` is one of
 * O_RDONLY, O_WRONLY and O_RDWR, with any of O_CREAT, O_EXCL, O_TRUNC, O_SYNC, O_DSYNC, O_CLOEXEC
 * and O_NOCTTY. Any other, such as O_APPEND, gives EINVAL. `mode` is stored as it is given; access
 * depends on the service's key alone. */
int clf_open(const char* path, int flags, mode_t mode);

/* `hints` is a list of "key=value" strings that ends with NULL. These apply if the file is created:
 *   striping_unit    the bytes that go to one server before the next, as in 65536 or 64KiB
 *   striping_factor  the number of servers, or all if there are fewer
 *   start_iodevice   the first server, from 0
 *   clf_layout       a PITFALLS or an HPF-style distribution instead of striping
 * An unknown key or a bad value gives EINVAL. */
int clf_open_with_hints(const char* path, int flags, mode_t mode, const char* const* hints);

int clf_close(int fd);

/* Reading and writing
 *
 * Offsets and the position count the bytes of the descriptor's view, which at first is the whole
 * file. A read is short only at the end of the file. A write is never short, and has reached the
 * servers when it returns; one that fails may have changed any of the bytes that it names. */

ssize_t clf_read(int fd, void* buffer, size_t size);
ssize_t clf_write(int fd, const void* buffer, size_t size);
ssize_t clf_pread(int fd, void* buffer, size_t size, int64_t offset);
ssize_t clf_pwrite(int fd, const void* buffer, size_t size, int64_t offset);

/* `count` is not limited to IOV_MAX. */
ssize_t clf_readv(int fd, const struct iovec* pieces, int count);
ssize_t clf_writev(int fd, const struct iovec* pieces, int count);
ssize_t clf_preadv(int fd, const struct iovec* pieces, int count, int64_t offset);
ssize_t clf_pwritev(int fd, const struct iovec* pieces, int count, int64_t offset);

/* List I/O. The bytes of `memory`, piece after piece, are those of `file`, piece after piece, and
 * there must be equally many. The lists may have any length and order, but pieces that are written
 * to must not overlap. A read returns how many of the bytes lie before the end of the file. */
struct clf_extent {
  int64_t offset;
  int64_t size;
};
ssize_t clf_read_list(int fd, const struct iovec* memory, size_t memory_count,
                      const struct clf_extent* file, size_t file_count);
ssize_t clf_write_list(int fd, const struct iovec* memory, size_t memory_count,
                       const struct clf_extent* file, size_t file_count);

/* `whence` is SEEK_SET, SEEK_CUR or SEEK_END. */
int64_t clf_lseek(int fd, int64_t offset, int whence);

/* Makes all completed writes to the file, and all changes of names so far, survive power loss. */
int clf_fsync(int fd);

/* Views
 *
 * Setting one contacts no server and moves the position to 0. After a failure the old view and
 * position stay. A view names each byte at most once. */

/* `count` blocks, `stride` apart, the first from byte `left` to byte `right` inclusive: a FALLS.
 * Each further one of `processes` has the same blocks, `distance` further on: a PITFALLS. */
struct clf_pitfalls {
  int64_t left;
  int64_t right;
  int64_t stride;
  int64_t count;
  int64_t distance;
  int64_t processes; /* 0 counts as 1, so a plain FALLS may leave this and `distance` out. */
  /* If there are any, only these bytes of each block belong. They count from the block's start. */
  const struct clf_pitfalls* inner;
  size_t inner_count;
};

/* The view becomes the bytes that `set` gives to `process`, in file order, repeated every `period`
 * bytes from the file offset `displacement` on. Processes are numbered from 0, with the outermost
 * level varying slowest. The description is not needed after the call. */
int clf_set_view(int fd, int64_t displacement, int64_t period, const struct clf_pitfalls* set,
                 size_t set_count, int64_t process);

/* The view becomes `size` bytes out of every `stride`, from the file offset `offset` on. With
 * (0, 1, 1) it is the whole file again. */
int clf_set_strided_view(int fd, int64_t offset, int64_t size, int64_t stride);

/* Attributes. Sizes are those of the whole file, whatever the view. */

struct clf_attributes {
  uint64_t id; /* Stays the same when the file is renamed, but not when it gets another layout. */
  int64_t size;
  int64_t modified_ns; /* Since 1970. */
  int64_t striping_unit;
  int32_t striping_factor; /* The number of subfiles, whatever the layout. */
  int32_t start_iodevice;
  uint32_t mode;         /* As st_mode: for S_ISDIR, S_ISREG and the permission bits. */
  uint32_t reserved[21]; /* Set to 0. */
};

int clf_stat(const char* path, struct clf_attributes* attributes);
int clf_fstat(int fd, struct clf_attributes* attributes);
int clf_truncate(const char* path, int64_t size);
int clf_ftruncate(int fd, int64_t size);

/* Names */

/* The data goes too, and a descriptor that is still open on the file gives ESTALE: at once if one
 * is open for writing, and otherwise soon. The same holds for a file that clf_rename replaces. */
int clf_unlink(const char* path);
int clf_rename(const char* from, const char* to);
int clf_mkdir(const char* path, mode_t mode);
int clf_rmdir(const char* path);

struct clf_dir;

/* Only the library allocates one, so later versions may add members at the end. */
struct clf_dirent {
  const char* name;
  uint64_t id;
  uint32_t mode;
};

/* Lists the directory as it is now, in byte order of the names and without "." and "..". */
struct clf_dir* clf_opendir(const char* path);
/* An entry is valid until clf_closedir. At the end: NULL, with errno unchanged. */
const struct clf_dirent* clf_readdir(struct clf_dir* directory);
/* No other call may be using `directory`. */
int clf_closedir(struct clf_dir* directory);

#ifdef __GNUC__
#pragma GCC visibility pop
#endif
#ifdef __cplusplus
}
#endif

#endif
