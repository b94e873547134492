#include "calls.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/loop.h>
#include <sched.h>
#include <sys/file.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/syscall.h>
#include <sys/xattr.h>
#include <unistd.h>

// These have one number on every architecture that Node runs on, and older C libraries lack them.
enum { MOVE_MOUNT = 429, FSOPEN = 430, FSCONFIG = 431, FSMOUNT = 432, FSPICK = 433, MOUNT_SETATTR = 442 };
enum { CLOSE_ON_EXEC = 1, FROM_EMPTY_PATH = 0x04, TO_SYMLINKS = 0x10, ATTRIBUTE_IDMAP = 0x100000 };

static long try_lock(arguments args) { return flock(FD(0), (NUMBER(1) ? LOCK_EX : LOCK_SH) | LOCK_NB); }

static long hold_byte(arguments args) {
  struct flock lock = {.l_type = NUMBER(2) ? F_RDLCK : F_UNLCK, .l_start = args[1].number, .l_len = 1};
  return fcntl(FD(0), F_OFD_SETLK, &lock);
}

static long find_held_byte(arguments args) {
  struct flock lock = {
      .l_type = F_WRLCK, .l_start = args[1].number, .l_len = args[2].number - args[1].number};
  if (fcntl(FD(0), F_OFD_GETLK, &lock) < 0) return -1;
  return lock.l_type == F_UNLCK ? (errno = ENOENT, -1) : lock.l_start;
}

static long fragment_size(arguments args) {
  struct statvfs info;
  return fstatvfs(FD(0), &info) < 0 ? -1 : (long)info.f_frsize;
}

// In milliseconds, and 0 before 1970. The record is that of statx(2), which older C libraries lack.
static long fresh_mtime(arguments args) {
  enum { FORCE_SYNC = 0x2000, WANT_MTIME = 0x40 };
  struct {
    uint8_t before[112];
    int64_t seconds;
    uint32_t nanoseconds;
    uint8_t after[132];
  } info;
  if (syscall(SYS_statx, AT_FDCWD, BYTES(0), AT_SYMLINK_NOFOLLOW | FORCE_SYNC, WANT_MTIME, &info) < 0)
    return -1;
  if (info.seconds > INT64_MAX / 2000) return INT64_MAX;
  return info.seconds < 0 ? 0 : info.seconds * 1000 + info.nanoseconds / 1000000;
}

// The id that no other mount of this boot has had. See STATX_MNT_ID_UNIQUE in statx(2); Linux 6.8.
static long unique_mount_id(arguments args) {
  enum { WANT_UNIQUE_ID = 0x4000 };
  struct {
    uint32_t mask;
    uint8_t before[140];
    uint64_t id;
    uint8_t after[104];
  } info;
  if (syscall(SYS_statx, FD(0), "", AT_EMPTY_PATH, WANT_UNIQUE_ID, &info) < 0) return -1;
  return info.mask & WANT_UNIQUE_ID ? (long)info.id : (errno = ENOSYS, -1);
}

// Gives the end for reading, plus 2^26 times that for writing. A wide pipe saves most of the switches between
// its two.
static long make_pipe(arguments args) {
  int ends[2];
  (void)args;
  if (pipe2(ends, O_CLOEXEC) < 0) return -1;
  fcntl(ends[0], F_SETPIPE_SZ, 1 << 20);
  return ends[0] + ((long)ends[1] << 26);
}

static long make_node(arguments args) { return mknod(BYTES(0), (mode_t)NUMBER(1), (dev_t)args[2].number); }

static long set_xattr(arguments args) { return lsetxattr(BYTES(0), BYTES(1), BYTES(2), args[2].length, 0); }

static long remove_xattr(arguments args) { return lremovexattr(BYTES(0), BYTES(1)); }

static long set_mtime(arguments args) {
  struct timespec time = {.tv_sec = (time_t)args[1].number, .tv_nsec = NUMBER(2)}, both[2] = {time, time};
  return utimensat(AT_FDCWD, BYTES(0), both, AT_SYMLINK_NOFOLLOW);
}

static long measure(arguments args) {
  size_t size = 0;
  errno = args[1].length < 64 ? EINVAL : measure_verity(FD(0), (uint8_t *)BYTES(1), &size);
  return errno ? -1 : (long)size;
}

// Opens a path for its name alone, from the kernel's caches, or fails with EAGAIN. See openat2(2); Linux 5.12.
static long open_cached(arguments args) {
  enum { OPENAT2 = 437, CACHED = 0x20 };
  const uint64_t how[3] = {O_PATH | O_CLOEXEC, 0, CACHED};
  return syscall(OPENAT2, FD(0), BYTES(1), how, sizeof how);
}

static long fs_open(arguments args) { return syscall(FSOPEN, BYTES(0), CLOSE_ON_EXEC); }

static long fs_pick(arguments args) { return syscall(FSPICK, AT_FDCWD, BYTES(0), CLOSE_ON_EXEC); }

static long fs_config(arguments args) { return syscall(FSCONFIG, FD(0), NUMBER(1), BYTES(2), BYTES(3), 0); }

static long fs_mount(arguments args) { return syscall(FSMOUNT, FD(0), CLOSE_ON_EXEC, NUMBER(1)); }

static long attach(arguments args) {
  return syscall(MOVE_MOUNT, FD(0), "", AT_FDCWD, BYTES(1), FROM_EMPTY_PATH | TO_SYMLINKS);
}

static long set_idmap(arguments args) {
  uint64_t attributes[4] = {ATTRIBUTE_IDMAP, 0, 0, (uint64_t)FD(1)};
  return syscall(MOUNT_SETATTR, FD(0), "", AT_EMPTY_PATH, attributes, sizeof attributes);
}

static long classic_mount(arguments args) {
  return syscall(SYS_mount, BYTES(0), BYTES(1), BYTES(2), NUMBER(3), BYTES(4));
}

static long unmount(arguments args) { return syscall(SYS_umount2, BYTES(0), NUMBER(1)); }

// A thread that shares its root and working directory with others may not change its mount namespace.
static long enter_mount_namespace(arguments args) {
  return unshare(CLONE_FS) < 0 ? -1 : setns(FD(0), CLONE_NEWNS);
}

static long free_loop(arguments args) { return ioctl(FD(0), LOOP_CTL_GET_FREE); }

// The device lets go of the file by itself once it is closed and unmounted.
static long bind_loop(arguments args) {
  struct loop_info64 info = {.lo_flags = LO_FLAGS_READ_ONLY | LO_FLAGS_AUTOCLEAR};
#ifdef LOOP_CONFIGURE
  struct loop_config config = {.fd = (uint32_t)FD(1), .block_size = 4096, .info = info};
  if (ioctl(FD(0), LOOP_CONFIGURE, &config) == 0) return 0;
  if (errno != EINVAL && errno != ENOTTY) return -1;
#endif
  if (ioctl(FD(0), LOOP_SET_FD, FD(1)) < 0) return -1;
  if (ioctl(FD(0), LOOP_SET_STATUS64, &info) == 0) return 0;
  int error = errno;
  ioctl(FD(0), LOOP_CLR_FD, 0);
  return errno = error, -1;
}

const struct call calls[] = {
    {"tryLock", "nn", try_lock},
    {"holdByte", "nnn", hold_byte},
    {"findHeldByte", "nnn", find_held_byte},
    {"fragmentSize", "n", fragment_size},
    {"freshMtime", "b", fresh_mtime},
    {"uniqueMountId", "n", unique_mount_id},
    {"makePipe", "", make_pipe},
    {"makeNode", "bnn", make_node},
    {"setXattr", "bbb", set_xattr},
    {"removeXattr", "bb", remove_xattr},
    {"setMtime", "bnn", set_mtime},
    {"measureVerity", "nb", measure},
    {"openCached", "nb", open_cached},
    {"fsopen", "b", fs_open},
    {"fspick", "b", fs_pick},
    {"fsconfig", "nnoo", fs_config},
    {"fsmount", "nn", fs_mount},
    {"attach", "nb", attach},
    {"setIdmap", "nn", set_idmap},
    {"mount", "bbbnb", classic_mount},
    {"unmount", "bn", unmount},
    {"enterMountNamespace", "n", enter_mount_namespace},
    {"freeLoop", "n", free_loop},
    {"bindLoop", "nn", bind_loop},
    {0},
};
