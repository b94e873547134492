// Hashes pieces of files or of memory. ../../pieces.ts explains an item's numbers.
#include <errno.h>
#include <pthread.h>
#include <string.h>
#include <unistd.h>

#include "queues.h"

enum { IS_WHOLE, OFFSET, LENGTH, NUMBERS };

// For each algorithm, the hash of the node over a full piece of zeros.
static uint8_t holes[SHA512 + 1][SLOT];
static pthread_once_t knows_holes = PTHREAD_ONCE_INIT;

static void hash_holes(void) {
  for (enum algorithm algorithm = SHA256; algorithm <= SHA512; algorithm++) {
    uint8_t block[BLOCK] = {0}, *hash = holes[algorithm];
    size_t size = digest_size(algorithm);
    hash_many(algorithm, block, BLOCK, 1, hash);
    for (size_t at = 0; at < BLOCK; at += size) memcpy(block + at, hash, size);
    hash_many(algorithm, block, BLOCK, 1, hash);
  }
}

static bool is_hole(int fd, off_t offset, size_t length) {
  off_t data = lseek(fd, offset, SEEK_DATA);
  return data < 0 ? errno == ENXIO : data >= offset + (off_t)length;
}

// The pieces of one file follow each other, so it stays open.
static int open_file(struct worker *worker, const char *path) {
  if (worker->open_fd >= 0 && strcmp(worker->open_path, path) == 0) return 0;
  if (worker->open_fd >= 0) close(worker->open_fd);
  worker->open_path = path;
  return open_to_read(worker, path, &worker->open_fd, &(struct stat){0});
}

static int hash_piece(struct worker *worker, size_t item) {
  struct batch *batch = worker->batch;
  const double *numbers = batch->numbers + item * NUMBERS;
  const bool is_whole = numbers[IS_WHOLE] != 0;
  const off_t offset = (off_t)numbers[OFFSET];
  const size_t length = (size_t)numbers[LENGTH];
  if (length > piece_size(batch)) return EINVAL;
  uint8_t *to = room_for_piece(worker, length);
  int error = to ? open_file(worker, batch->paths[item]) : ENOMEM;
  if (error) return error;

  bool hole = !is_whole && length == piece_size(batch) && is_hole(worker->open_fd, offset, length);
  if (!hole) error = read_exactly(worker->open_fd, to, length, offset);
  if (!error) error = check_stamp(batch, item, worker->open_fd);
  if (error) return error;
  if (hole) {
    pthread_once(&knows_holes, hash_holes);
    memcpy(batch->slots + item * SLOT, holes[batch->algorithm], SLOT);
  } else {
    queue_piece(worker, item, length, is_whole);
  }
  return 0;
}

static int hash_memory(struct worker *worker, size_t item) {
  const struct batch *batch = worker->batch;
  const double *numbers = batch->numbers + item * NUMBERS;
  const size_t offset = (size_t)numbers[OFFSET], length = (size_t)numbers[LENGTH];
  if (length > piece_size(batch) || offset > batch->memory_size || length > batch->memory_size - offset)
    return EINVAL;
  uint8_t *to = room_for_piece(worker, length);
  if (!to) return ENOMEM;
  memcpy(to, batch->memory + offset, length);
  queue_piece(worker, item, length, numbers[IS_WHOLE] != 0);
  return 0;
}

const struct operation hash_operation = {
    .name = "hash", .needs = PATHS | STAMPS | SLOTS, .numbers_per_item = NUMBERS, .run = hash_piece};
const struct operation hash_memory_operation = {
    .name = "hashMemory", .needs = MEMORY | SLOTS, .numbers_per_item = NUMBERS, .run = hash_memory};
