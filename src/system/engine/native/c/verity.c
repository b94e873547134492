// The kernel's fs-verity: turning it on for a file, and asking for the file's digest.
#include <errno.h>
#include <linux/fsverity.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "batch.h"
#include "calls.h"

// Linux 5.12. Declared here so that older headers will do.
struct metadata_request {
  uint64_t type, offset, length, buffer, reserved;
};
#define READ_METADATA _IOWR('f', 135, struct metadata_request)
enum { DESCRIPTOR_METADATA = 2 };

// A digest alone does not show its block size or salt.
static bool has_our_parameters(int fd) {
  uint8_t head[4] = {0};
  struct metadata_request request = {DESCRIPTOR_METADATA, 0, sizeof head, (uintptr_t)head, 0};
  return ioctl(fd, READ_METADATA, &request) == sizeof head && head[2] == 12 && head[3] == 0;
}

int measure_verity(int fd, uint8_t digest[SLOT], size_t *size) {
  union {
    struct fsverity_digest head;
    uint8_t room[sizeof(struct fsverity_digest) + SLOT];
  } answer = {.head.digest_size = SLOT};
  if (ioctl(fd, FS_IOC_MEASURE_VERITY, &answer) < 0) return errno;
  *size = answer.head.digest_size;
  memcpy(digest, answer.room + sizeof answer.head, *size);
  return 0;
}

// With `mode` set, enables it first. The slot gets the digest, and the words its size and whether it is ours.
static int verity(struct worker *worker, size_t item) {
  struct batch *batch = worker->batch;
  struct stat info;
  size_t size = 0;
  int fd, error = open_regular(&worker->source, batch->paths[item], 0, &fd, &info);
  if (error) return error;

  error = measure_verity(fd, batch->slots + item * SLOT, &size);
  if (error == ENODATA && batch->mode) {
    struct fsverity_enable_arg request = {
        .version = 1, .hash_algorithm = batch->algorithm, .block_size = 4096};
    int result;
    // EBUSY: another build is enabling it at this moment.
    while ((result = ioctl(fd, FS_IOC_ENABLE_VERITY, &request)) < 0 && (errno == EINTR || errno == EBUSY) &&
           !is_cancelled(batch)) {
      usleep(1000);
    }
    error = result < 0 && errno != EEXIST ? errno : measure_verity(fd, batch->slots + item * SLOT, &size);
  }
  if (!error) {
    batch->words[item] = (uint32_t)size;
    batch->words[batch->count + item] = has_our_parameters(fd);
  }
  close(fd);
  return error;
}

const struct operation verity_operation = {
    .name = "verity", .needs = PATHS | SLOTS, .words_per_item = 2, .run = verity};
