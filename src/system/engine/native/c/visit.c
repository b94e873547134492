// Describes a file and, if it is small, reads and hashes it in the same visit. ../../files.ts has the
// columns.
#include <errno.h>
#include <fcntl.h>
#include <linux/limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "queues.h"

enum { MODE, NLINK, UID, GID, RDEV, SECONDS_LOW, SECONDS_HIGH, NANOSECONDS, TARGET_LENGTH, SLOT_HAS, WORDS };
enum { SIZE, ATIME, BLOCKS, NUMBERS };
enum { CONTENT = 1, DIGEST = 2 };
enum { LISTXATTRAT = 465 /* Linux 6.13 */ };

struct scratch {
  char names[XATTR_LIST_MAX], value[XATTR_SIZE_MAX], path[PATH_MAX];
  bool has_proc, lacks_listxattrat;
};

struct file {
  int parent, fd;  // `fd` is -1 unless it is read
  const char *path, *name;
};

// The classic xattr calls take only paths. One through /proc is short, and stays in the open directory.
static const char *path_of(struct worker *worker, const struct file *file) {
  struct scratch *s = worker->scratch;
  int length = s->has_proc ? snprintf(s->path, PATH_MAX, "/proc/self/fd/%d/%s", file->parent, file->name)
                           : snprintf(s->path, PATH_MAX, "%s/%s", worker->batch->root_path, file->path);
  return length < PATH_MAX ? s->path : (errno = ENAMETOOLONG, NULL);
}

static ssize_t list_xattrs(struct worker *worker, const struct file *file, size_t room) {
  struct scratch *s = worker->scratch;
  if (file->fd >= 0) return flistxattr(file->fd, s->names, room);
  if (!s->lacks_listxattrat) {
    ssize_t length = syscall(LISTXATTRAT, file->parent, file->name, AT_SYMLINK_NOFOLLOW, s->names, room);
    if (length >= 0 || (errno != ENOSYS && errno != EPERM)) return length;
    s->lacks_listxattrat = true;
  }
  const char *path = path_of(worker, file);
  return path ? llistxattr(path, s->names, room) : -1;
}

static ssize_t get_xattr(struct worker *worker, const struct file *file, const char *key, size_t room) {
  if (file->fd >= 0) return fgetxattr(file->fd, key, worker->scratch->value, room);
  const char *path = path_of(worker, file);
  return path ? lgetxattr(path, key, worker->scratch->value, room) : -1;
}

// Each is a name with its NUL, a 32-bit length and the value.
static int append_xattrs(struct worker *worker, const struct file *file, struct output *out) {
  // The kernel allocates as much as we offer, so a small offer comes first.
  enum { USUAL = 1024 };
  struct scratch *s = worker->scratch;
  ssize_t total = list_xattrs(worker, file, USUAL);
  if (total < 0 && errno == ERANGE) total = list_xattrs(worker, file, sizeof s->names);
  const int mode = worker->batch->mode;
  if (total <= 0) return total == 0 || errno == ENOTSUP || !(mode & (USER_XATTRS | ALL_XATTRS)) ? 0 : errno;

  for (const char *key = s->names; key < s->names + total; key += strlen(key) + 1) {
    bool is_wanted = (mode & ALL_XATTRS) || ((mode & USER_XATTRS) && strncmp(key, "user.", 5) == 0);
    bool is_about_access = !strcmp(key, "security.capability") || !strncmp(key, "system.posix_acl_", 17);
    if (!is_wanted && !(is_about_access && (mode & NAMES_ACCESS_XATTRS))) continue;
    ssize_t length = is_wanted ? get_xattr(worker, file, key, USUAL) : 0;
    if (length < 0 && errno == ERANGE) length = get_xattr(worker, file, key, sizeof s->value);
    if (length < 0) return errno == ENODATA ? CHANGED : errno;
    uint8_t size[4];
    put_le(size, (uint64_t)length, 4);
    if (!append(out, key, strlen(key) + 1) || !append(out, size, 4) || !append(out, s->value, (size_t)length))
      return ENOMEM;
  }
  return 0;
}

static uint32_t *word(struct batch *batch, size_t item, size_t column) {
  return batch->words + column * batch->count + item;
}

static void fill_columns(struct batch *batch, size_t item, const struct stat *info) {
  *word(batch, item, MODE) = info->st_mode;
  *word(batch, item, NLINK) = (uint32_t)info->st_nlink;
  *word(batch, item, UID) = info->st_uid;
  *word(batch, item, GID) = info->st_gid;
  *word(batch, item, RDEV) = S_ISCHR(info->st_mode) || S_ISBLK(info->st_mode) ? (uint32_t)info->st_rdev : 0;
  *word(batch, item, SECONDS_LOW) = (uint32_t)info->st_mtim.tv_sec;
  *word(batch, item, SECONDS_HIGH) = (uint32_t)((uint64_t)info->st_mtim.tv_sec >> 32);
  *word(batch, item, NANOSECONDS) = (uint32_t)info->st_mtim.tv_nsec;
  double *numbers = batch->numbers + item;
  numbers[SIZE * batch->count] = S_ISREG(info->st_mode) ? (double)info->st_size : 0;
  numbers[ATIME * batch->count] =
      (double)info->st_atim.tv_sec * 1000 + (double)(info->st_atim.tv_nsec / 1000000);
  numbers[BLOCKS * batch->count] = (double)info->st_blocks;
  make_stamp(info, batch->stamps + item * STAMP);
}

static int read_data(struct worker *worker, size_t item, int fd, size_t size) {
  struct batch *batch = worker->batch;
  const bool is_inline = size <= SLOT && (batch->mode & IS_SOURCE);
  uint8_t *to = is_inline ? batch->slots + item * SLOT : room_for_piece(worker, size);
  int error = to ? read_exactly(fd, to, size, 0) : ENOMEM;
  // If another file has taken its place, that explains any failure.
  int change = check_stamp(batch, item, fd);
  if (change || error) return change ? change : error;
  if (!is_inline) queue_piece(worker, item, size, true);
  *word(batch, item, SLOT_HAS) = is_inline ? CONTENT : DIGEST;
  return 0;
}

static bool is_to_be_read(const struct batch *batch, const struct stat *info) {
  // A source's file that has several names is left for the caller, who reads it once.
  bool is_shared = (batch->mode & IS_SOURCE) && info->st_nlink > 1 && info->st_size > SLOT;
  return S_ISREG(info->st_mode) && info->st_size > 0 && info->st_size <= batch->limit &&
         (size_t)info->st_size <= piece_size(batch) && !is_shared;
}

// Files of up to `limit` bytes are read. An item's output is a symlink's target, and then the xattrs.
static int visit(struct worker *worker, size_t item) {
  struct batch *batch = worker->batch;
  struct output *out = &batch->outputs[item];
  if (!worker->scratch) {
    if (!(worker->scratch = calloc(1, sizeof *worker->scratch))) return ENOMEM;
    worker->scratch->has_proc = access("/proc/self/fd", X_OK) == 0;
  }
  struct file file = {.fd = -1, .path = batch->paths[item]};
  struct stat info;
  file.parent = parent_of(&worker->source, file.path, &file.name);
  if (file.parent < 0 || fstatat(file.parent, file.name, &info, AT_SYMLINK_NOFOLLOW) < 0) return errno;
  fill_columns(batch, item, &info);

  if (S_ISLNK(info.st_mode)) {
    ssize_t length = readlinkat(file.parent, file.name, worker->scratch->value, PATH_MAX);
    if (length < 0) return errno == EINVAL ? CHANGED : errno;
    if (!append(out, worker->scratch->value, (size_t)length)) return ENOMEM;
    *word(batch, item, TARGET_LENGTH) = (uint32_t)length;
  }
  int error = 0;
  if (is_to_be_read(batch, &info)) error = open_to_read(worker, file.path, &file.fd, NULL);
  if (!error && (batch->mode & (USER_XATTRS | ALL_XATTRS | NAMES_ACCESS_XATTRS)))
    error = append_xattrs(worker, &file, out);
  if (!error && file.fd >= 0) error = read_data(worker, item, file.fd, (size_t)info.st_size);
  if (file.fd >= 0) close(file.fd);
  return error;
}

const struct operation visit_operation = {.name = "visit",
                                          .needs = PATHS | OUTPUTS | SLOTS | STAMPS,
                                          .numbers_per_item = NUMBERS,
                                          .words_per_item = WORDS,
                                          .run = visit};
