// The system calls of a FUSE server and of a daemon.
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <syslog.h>
#include <time.h>
#include <unistd.h>

#include "batch.h"
#include "calls.h"

static long never_wait(arguments args) {
  int flags = fcntl(FD(0), F_GETFL);
  return flags < 0 ? -1 : fcntl(FD(0), F_SETFL, flags | O_NONBLOCK);
}

static long long microseconds(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return now.tv_sec * 1000000LL + now.tv_nsec / 1000;
}

// Asks without sleeping for the microseconds, then waits for the milliseconds. Gives 0 if nothing came.
static long receive(arguments args) {
  const long long end = microseconds() + NUMBER(2);
  long length;
  do length = read(FD(0), BYTES(1), args[1].length);
  while (length < 0 && errno == EAGAIN && microseconds() < end);
  if (length < 0 && errno == EAGAIN && NUMBER(3) > 0) {
    poll(&(struct pollfd){.fd = FD(0), .events = POLLIN}, 1, (int)NUMBER(3));
    length = read(FD(0), BYTES(1), args[1].length);
  }
  return length < 0 && (errno == EAGAIN || errno == EINTR || errno == ENOENT) ? 0 : length;
}

// Reads a regular file beneath a directory, which must have just that size. Gives its 512-byte blocks.
static long read_whole(arguments args) {
  struct cursor cursor = {.root = FD(0), .fd = -1};
  struct stat info;
  int fd = -1, error = (size_t)NUMBER(3) > args[2].length ? EINVAL : 0;
  if (!error) error = open_regular(&cursor, BYTES(1), 0, &fd, &info);
  if (!error && info.st_size != NUMBER(3)) error = EIO;
  if (!error) error = read_exactly(fd, (uint8_t *)BYTES(2), (size_t)info.st_size, 0);
  if (fd >= 0) close(fd);
  if (cursor.fd >= 0) close(cursor.fd);
  return error ? (errno = error < 0 ? EIO : error, -1) : info.st_blocks;
}

static long seek(arguments args) { return lseek(FD(0), NUMBER(1), (int)NUMBER(2)); }

// `data` has the device and the thread's end of the socket.
static void *watch(void *data) {
  struct pollfd *both = data;
  for (char byte;;) {
    ssize_t length = read(both[1].fd, &byte, 1);
    if (length < 0 && errno == EINTR) continue;
    if (length <= 0) break;
    while (poll(both, 2, -1) < 0 && errno == EINTR) continue;
    if (send(both[1].fd, &byte, 1, MSG_NOSIGNAL) < 0) break;
  }
  close(both[0].fd);
  close(both[1].fd);
  free(both);
  return NULL;
}

// Node cannot wait for a device. This gives a socket that sends each byte back once the device can be read.
// Closing it ends the watch.
static long watch_device(arguments args) {
  int ends[2];
  pthread_t thread;
  if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) < 0) return -1;
  int copy = fcntl(FD(0), F_DUPFD_CLOEXEC, 3), error = copy < 0 ? errno : ENOMEM;
  struct pollfd *both = copy < 0 ? NULL : calloc(2, sizeof *both);
  if (both) {
    both[0] = (struct pollfd){.fd = copy, .events = POLLIN};
    both[1] = (struct pollfd){.fd = ends[1]};
    error = pthread_create(&thread, NULL, watch, both);
    if (!error) return pthread_detach(thread), ends[0];
  }
  free(both);
  if (copy >= 0) close(copy);
  close(ends[0]);
  close(ends[1]);
  return errno = error, -1;
}

// Gives one end, plus 2^26 times the other.
static long socket_pair(arguments args) {
  int ends[2];
  (void)args;
  return socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) < 0 ? -1 : ends[0] + ((long)ends[1] << 26);
}

static long receive_descriptor(arguments args) {
  int fd;
  char byte;
  _Alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof fd)];
  struct msghdr message = {.msg_iov = &(struct iovec){&byte, 1},
                           .msg_iovlen = 1,
                           .msg_control = control,
                           .msg_controllen = sizeof control};
  if (recvmsg(FD(0), &message, MSG_DONTWAIT | MSG_CMSG_CLOEXEC) < 0) return -1;
  struct cmsghdr *header = CMSG_FIRSTHDR(&message);
  if (!header || header->cmsg_type != SCM_RIGHTS) return errno = EPROTO, -1;
  memcpy(&fd, CMSG_DATA(header), sizeof fd);
  return fd;
}

static long leave_terminal(arguments args) {
  int null = open("/dev/null", O_RDWR | O_CLOEXEC);
  (void)args;
  if (null < 0) return -1;
  for (int fd = 0; fd < 3; fd++) dup2(null, fd);
  return close(null);
}

static long log_line(arguments args) {
  openlog("cfs", LOG_PID, LOG_DAEMON);
  syslog(LOG_WARNING, "%s", BYTES(0));
  return 0;
}

const struct call serving_calls[] = {
    {"neverWait", "n", never_wait},
    {"receive", "nbnn", receive},
    {"readWhole", "nbbn", read_whole},
    {"seek", "nnn", seek},
    {"watchDevice", "n", watch_device},
    {"socketPair", "", socket_pair},
    {"receiveDescriptor", "n", receive_descriptor},
    {"leaveTerminal", "", leave_terminal},
    {"syslog", "b", log_line},
    {0},
};
