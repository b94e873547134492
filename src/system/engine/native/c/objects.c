// The steps of putting files into a store. ../../engine.ts says what each one promises.
#include <errno.h>
#include <fcntl.h>
#include <linux/fs.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <sys/sendfile.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "queues.h"

// With `mode` set, it marks the object first.
static int claim(struct worker *worker, size_t item) {
  const char *name;
  struct stat info;
  int parent = parent_of(&worker->source, worker->batch->paths[item], &name);
  if (parent < 0) return errno;
  // A store that we may not write to can still be used.
  bool is_marked = !worker->batch->mode || utimensat(parent, name, NULL, AT_SYMLINK_NOFOLLOW) == 0;
  if (!is_marked && (errno == ENOENT || errno == ESTALE)) return errno;
  if (fstatat(parent, name, &info, AT_SYMLINK_NOFOLLOW) < 0) return errno;
  if (!S_ISREG(info.st_mode)) return NOT_REGULAR;
  if (!is_marked) {
    // Nothing has reached the filesystem's server yet, so all that may have come from a cache.
    int fd = openat(parent, name, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC);
    if (fd < 0 && (errno == ENOENT || errno == ESTALE)) return errno;
    if (fd >= 0) close(fd);
  }
  return (double)info.st_size == worker->batch->numbers[item] ? (is_marked ? 0 : UNMARKED) : CHANGED;
}

static int copy_range(const struct batch *batch, int from, int to, off_t at, off_t end) {
  enum { STEP = 16 << 20 };
  if (at > 0 && lseek(to, at, SEEK_SET) < 0) return errno;
  while (at < end) {
    if (is_cancelled(batch)) return ECANCELED;
    ssize_t sent = sendfile(to, from, &at, end - at < STEP ? (size_t)(end - at) : STEP);
    if (sent < 0 && (errno == EINVAL || errno == ENOSYS)) {
      char buffer[65536];
      sent = pread(from, buffer, end - at < (off_t)sizeof buffer ? (size_t)(end - at) : sizeof buffer, at);
      if (sent > 0 && (sent = write(to, buffer, (size_t)sent)) > 0) at += sent;
    }
    if (sent == 0) return CHANGED;
    if (sent < 0 && errno != EINTR) return errno;
  }
  return 0;
}

static int copy_around_holes(const struct batch *batch, int from, int to, off_t size) {
  for (off_t at = 0; at < size;) {
    off_t data = lseek(from, at, SEEK_DATA);
    if (data < 0 && errno == ENXIO) break;
    off_t hole = data < 0 ? -1 : lseek(from, data, SEEK_HOLE);
    if (hole <= at) return copy_range(batch, from, to, at, size);
    int error = copy_range(batch, from, to, data, hole < size ? hole : size);
    if (error) return error;
    at = hole;
  }
  return ftruncate(to, size) < 0 ? errno : 0;
}

// The umask must not keep others from reading an object. Some filesystems have no modes to set.
static int set_mode(int fd) {
  return fchmod(fd, 0644) < 0 && errno != EPERM && errno != EOPNOTSUPP && errno != ENOSYS ? errno : 0;
}

static int fill(struct worker *worker, int from, int to, const struct stat *info) {
  if (set_mode(to)) return errno;
  if (!worker->unsupported) {
    if (ioctl(to, FICLONE, from) == 0) return 0;
    worker->unsupported = errno == EOPNOTSUPP || errno == ENOTTY;
  }
  if (info->st_blocks * 512 < info->st_size) return copy_around_holes(worker->batch, from, to, info->st_size);
  return copy_range(worker->batch, from, to, 0, info->st_size);
}

static int hash_copy(struct worker *worker, size_t item, int fd, off_t size) {
  if (size > (off_t)piece_size(worker->batch)) return 0;
  uint8_t *to = room_for_piece(worker, (size_t)size);
  int error = to ? read_exactly(fd, to, (size_t)size, 0) : ENOMEM;
  if (!error) queue_piece(worker, item, (size_t)size, true);
  return error;
}

static int copy(struct worker *worker, size_t item) {
  const struct batch *batch = worker->batch;
  struct stat info;
  int from, error = open_regular(&worker->source, batch->paths[item], 0, &from, &info);
  if (error) return error == ENOENT || error == NOT_REGULAR ? CHANGED : error;
  if ((double)info.st_size != batch->numbers[item]) return close(from), CHANGED;

  int to = open_beneath(&worker->target, batch->targets[item], O_RDWR | O_CREAT | O_EXCL);
  error = to < 0 ? errno : fill(worker, from, to, &info);
  if (!error) error = hash_copy(worker, item, to, info.st_size);
  if (to >= 0 && close(to) < 0 && !error) error = errno;
  close(from);
  return error;
}

// An item's numbers are its offset in the memory, and its length.
static int write_file(struct worker *worker, size_t item) {
  const struct batch *batch = worker->batch;
  size_t at = (size_t)batch->numbers[2 * item], end = at + (size_t)batch->numbers[2 * item + 1];
  if (end < at || end > batch->memory_size) return EINVAL;
  int fd = open_beneath(&worker->source, batch->paths[item], O_WRONLY | O_CREAT | O_EXCL);
  if (fd < 0) return errno;
  int error = set_mode(fd);
  while (!error && at < end) {
    ssize_t written = write(fd, batch->memory + at, end - at);
    if (written < 0 && errno != EINTR) error = errno;
    if (written > 0) at += (size_t)written;
  }
  return close(fd) < 0 && !error ? errno : error;
}

// An item's numbers are its file's size, its offset there and in the memory, and its length.
static int read_part(struct worker *worker, size_t item) {
  const struct batch *batch = worker->batch;
  const double *numbers = &batch->numbers[4 * item];
  size_t at = (size_t)numbers[2], length = (size_t)numbers[3];
  if (at > batch->memory_size || length > batch->memory_size - at) return EINVAL;
  struct stat info;
  int fd, error = open_regular(&worker->source, batch->paths[item], 0, &fd, &info);
  if (error) return error;
  error = (double)info.st_size == numbers[0] ? read_exactly(fd, batch->memory + at, length, (off_t)numbers[1])
                                             : CHANGED;
  if (!error && batch->stamps) error = check_stamp(batch, item, fd);
  close(fd);
  return error;
}

// Older C libraries lack renameat2(2).
static int rename_to_free_name(int from, const char *old_name, int to, const char *new_name) {
  enum { NO_REPLACE = 1 };
  return syscall(SYS_renameat2, from, old_name, to, new_name, NO_REPLACE) < 0 ? errno : 0;
}

// With `mode` set the filesystem is local, and one call does it. Elsewhere a link comes first, since NFS
// lacks that call and a FUSE server may ignore its flag.
static int rename_file(struct worker *worker, size_t item) {
  const char *old_name, *new_name;
  int from = parent_of(&worker->source, worker->batch->paths[item], &old_name);
  if (from < 0) return errno;
  int to = parent_of(&worker->target, worker->batch->targets[item], &new_name);
  if (to < 0) return errno;
  if (worker->batch->mode && rename_to_free_name(from, old_name, to, new_name) == 0) return 0;
  if (linkat(from, old_name, to, new_name, 0) == 0) {
    // If this fails, the old name goes with its directory.
    unlinkat(from, old_name, 0);
    return 0;
  }
  int error = errno;
  return error == EEXIST || rename_to_free_name(from, old_name, to, new_name) ? error : 0;
}

// A descriptor hears of the writes that were lost since it was opened, so this must be the folder's own.
static int flush(struct worker *worker, size_t item) {
  (void)item;
  return syncfs(worker->batch->root) < 0 ? errno : 0;
}

static int flush_one(struct worker *worker, size_t item) {
  const char *path = worker->batch->paths[item];
  // CIFS passes an fsync on only for a file that is open for writing.
  int fd = open_beneath(&worker->source, path, O_WRONLY | O_NONBLOCK);
  if (fd < 0) fd = open_beneath(&worker->source, path, O_RDONLY | O_NONBLOCK);
  if (fd < 0) return errno;
  int error = fsync(fd) < 0 && errno != EINVAL && errno != EOPNOTSUPP ? errno : 0;
  return close(fd) < 0 && !error ? errno : error;
}

const struct operation claim_operation = {
    .name = "claim", .needs = PATHS, .numbers_per_item = 1, .run = claim};
const struct operation copy_operation = {
    .name = "copy", .needs = PATHS | TARGETS | SLOTS, .numbers_per_item = 1, .run = copy};
const struct operation write_operation = {
    .name = "write", .needs = PATHS | MEMORY, .numbers_per_item = 2, .run = write_file};
const struct operation read_operation = {
    .name = "read", .needs = PATHS | MEMORY, .numbers_per_item = 4, .run = read_part};
const struct operation read_source_operation = {
    .name = "readSource", .needs = PATHS | MEMORY | STAMPS, .numbers_per_item = 4, .run = read_part};
const struct operation rename_operation = {.name = "rename", .needs = PATHS | TARGETS, .run = rename_file};
const struct operation flush_operation = {.name = "flush", .waits = true, .run = flush};
const struct operation flush_each_operation = {
    .name = "flushEach", .needs = PATHS, .waits = true, .run = flush_one};
