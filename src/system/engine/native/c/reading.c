// Reading regular files and pipes, and noticing that a file has changed.
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <string.h>
#include <unistd.h>

#include "batch.h"

int open_regular(struct cursor *cursor, const char *path, int flags, int *fd, struct stat *info) {
  *fd = open_beneath(cursor, path, flags | O_RDONLY | O_NONBLOCK | O_NOCTTY);
  if (*fd < 0) return errno == ELOOP || errno == ENXIO ? NOT_REGULAR : errno;
  int error = !info ? 0 : fstat(*fd, info) < 0 ? errno : S_ISREG(info->st_mode) ? 0 : NOT_REGULAR;
  if (error) close(*fd), *fd = -1;
  return error;
}

int open_to_read(struct worker *worker, const char *path, int *fd, struct stat *info) {
  int flags = (worker->batch->mode & KEEPS_ATIME) && !worker->unsupported ? O_NOATIME : 0;
  int error = open_regular(&worker->source, path, flags, fd, info);
  // Only a file's owner may keep its access time.
  if (error != EPERM || !flags) return error;
  worker->unsupported = true;
  return open_regular(&worker->source, path, 0, fd, info);
}

int read_exactly(int fd, uint8_t *to, size_t length, off_t offset) {
  for (size_t done = 0; done < length;) {
    ssize_t got = pread(fd, to + done, length - done, offset + (off_t)done);
    if (got == 0) return CHANGED;
    if (got < 0 && errno != EINTR) return errno;
    if (got > 0) done += (size_t)got;
  }
  return 0;
}

void make_stamp(const struct stat *info, uint8_t stamp[STAMP]) {
  put_le(stamp, info->st_dev, 8);
  put_le(stamp + 8, info->st_ino, 8);
  put_le(stamp + 16, (uint64_t)info->st_size, 8);
  put_le(stamp + 24, (uint64_t)info->st_mtim.tv_sec, 8);
  put_le(stamp + 32, (uint64_t)info->st_ctim.tv_sec, 8);
  put_le(stamp + 40, (uint64_t)info->st_mtim.tv_nsec, 4);
  put_le(stamp + 44, (uint64_t)info->st_ctim.tv_nsec, 4);
}

int check_stamp(const struct batch *batch, size_t item, int fd) {
  const uint8_t *stamp = batch->stamps + item * STAMP;
  struct stat info;
  uint8_t now[STAMP];
  if (fstat(fd, &info) < 0) return errno;
  make_stamp(&info, now);
  bool is_same =
      batch->mode & IS_SOURCE ? memcmp(now, stamp, STAMP) == 0 : memcmp(now + 16, stamp + 16, 8) == 0;
  return is_same && S_ISREG(info.st_mode) ? 0 : CHANGED;
}

// Reads the pipe `root` until the memory is full, the pipe ends, or its writer pauses. The number gets the
// count.
static int fill(struct worker *worker, size_t item) {
  enum { PAUSE_MS = 20 };
  struct batch *batch = worker->batch;
  size_t done = 0;
  while (done < batch->memory_size) {
    if (is_cancelled(batch)) return ECANCELED;
    int ready = poll(&(struct pollfd){.fd = batch->root, .events = POLLIN}, 1, PAUSE_MS);
    if (ready == 0 && done > 0) break;
    if (ready == 0) continue;
    ssize_t got = ready < 0 ? -1 : read(batch->root, batch->memory + done, batch->memory_size - done);
    if (got == 0) break;
    if (got < 0 && errno != EINTR && errno != EAGAIN) return errno;
    if (got > 0) done += (size_t)got;
  }
  batch->numbers[item] = (double)done;
  return 0;
}

const struct operation fill_operation = {
    .name = "fill", .needs = MEMORY, .numbers_per_item = 1, .waits = true, .run = fill};
