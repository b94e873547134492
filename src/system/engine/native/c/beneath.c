// Opens paths beneath a directory without following symlinks, however long they are.
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "batch.h"

// Linux 5.6. Declared here so that older headers will do.
enum { OPENAT2 = 437, NO_SYMLINKS = 0x04, BENEATH = 0x08 };
struct how {
  uint64_t flags, mode, resolve;
};

static atomic_bool no_openat2;

// Goes down as many components as one call can, and says how many bytes they were.
static int descend(int from, const char *path, size_t length, size_t *used) {
  const int flags = O_PATH | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC;
  const bool single = atomic_load(&no_openat2);
  const char *end = single              ? memchr(path, '/', length)
                    : length < PATH_MAX ? NULL
                                        : memrchr(path, '/', PATH_MAX);
  char part[PATH_MAX];

  *used = end ? (size_t)(end - path) : length;
  if (*used >= PATH_MAX) return errno = ENAMETOOLONG, -1;
  memcpy(part, path, *used);
  part[*used] = 0;
  if (single) return strcmp(part, "..") == 0 ? (errno = EXDEV, -1) : openat(from, part, flags);

  struct how how = {.flags = flags, .resolve = NO_SYMLINKS | BENEATH};
  int fd = (int)syscall(OPENAT2, from, part, &how, sizeof how);
  // Some container sandboxes answer EPERM to calls that they do not know.
  if (fd >= 0 || (errno != ENOSYS && errno != EPERM)) return fd;
  atomic_store(&no_openat2, true);
  return descend(from, path, length, used);
}

int open_directory(int root, const char *path, size_t length) {
  if (length == 0) return fcntl(root, F_DUPFD_CLOEXEC, 0);
  int fd = root;
  for (size_t at = 0, used = 0; at < length && fd >= 0; at += used + 1) {
    int next = descend(fd, path + at, length - at, &used), error = errno;
    if (fd != root) close(fd);
    fd = next;
    errno = error;
  }
  return fd;
}

int parent_of(struct cursor *cursor, const char *path, const char **name) {
  const char *slash = strrchr(path, '/');
  size_t length = slash ? (size_t)(slash - path) : 0;
  *name = slash ? slash + 1 : path;
  if (length == 0) return cursor->root;
  if (cursor->fd >= 0 && cursor->length == length && memcmp(cursor->path, path, length) == 0)
    return cursor->fd;
  if (cursor->fd >= 0) close(cursor->fd);
  cursor->path = path;
  cursor->length = length;
  return cursor->fd = open_directory(cursor->root, path, length);
}

int open_beneath(struct cursor *cursor, const char *path, int flags) {
  const char *name;
  int parent = parent_of(cursor, path, &name);
  return parent < 0 ? -1 : openat(parent, name, flags | O_NOFOLLOW | O_CLOEXEC, 0644);
}
