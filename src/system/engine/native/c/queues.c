// Data, nodes and descriptors each wait in a queue, so that lanes fill up across small files.
#include "queues.h"

#include <stdlib.h>
#include <string.h>

enum { DESCRIPTOR = 256, DATA_BLOCKS = 128, QUEUED = 32 };
// So much is hashed while it is still in the processor's cache.
enum { ENOUGH_BLOCKS = 32 };

struct piece {
  size_t item, length;
  bool is_whole;
};

struct queues {
  uint8_t data[DATA_BLOCKS * BLOCK], nodes[QUEUED * BLOCK], descriptors[QUEUED * DESCRIPTOR];
  struct piece in_data[DATA_BLOCKS], in_nodes[QUEUED], in_descriptors[QUEUED];
  size_t blocks, data_count, node_count, descriptor_count;
};

static size_t blocks_of(size_t length) { return (length + BLOCK - 1) / BLOCK; }

static void drain_descriptors(struct batch *batch, struct queues *q) {
  uint8_t hashes[QUEUED * SLOT];
  size_t size = digest_size(batch->algorithm);
  hash_many(batch->algorithm, q->descriptors, DESCRIPTOR, q->descriptor_count, hashes);
  for (size_t i = 0; i < q->descriptor_count; i++)
    memcpy(batch->slots + q->in_descriptors[i].item * SLOT, hashes + i * size, size);
  q->descriptor_count = 0;
}

static void queue_descriptor(struct batch *batch, struct queues *q, struct piece piece, const uint8_t *root) {
  uint8_t *descriptor = memset(q->descriptors + q->descriptor_count * DESCRIPTOR, 0, DESCRIPTOR);
  descriptor[0] = 1;
  descriptor[1] = (uint8_t)batch->algorithm;
  descriptor[2] = 12;
  put_le(descriptor + 8, piece.length, 8);
  if (root) memcpy(descriptor + 16, root, digest_size(batch->algorithm));
  q->in_descriptors[q->descriptor_count++] = piece;
  if (q->descriptor_count == QUEUED) drain_descriptors(batch, q);
}

static void drain_nodes(struct batch *batch, struct queues *q) {
  uint8_t hashes[QUEUED * SLOT];
  size_t size = digest_size(batch->algorithm);
  hash_many(batch->algorithm, q->nodes, BLOCK, q->node_count, hashes);
  for (size_t i = 0; i < q->node_count; i++) {
    if (q->in_nodes[i].is_whole)
      queue_descriptor(batch, q, q->in_nodes[i], hashes + i * size);
    else
      memcpy(batch->slots + q->in_nodes[i].item * SLOT, hashes + i * size, size);
  }
  q->node_count = 0;
}

static void drain_data(struct batch *batch, struct queues *q) {
  uint8_t hashes[DATA_BLOCKS * SLOT], *next = hashes;
  size_t size = digest_size(batch->algorithm);
  hash_many(batch->algorithm, q->data, BLOCK, q->blocks, hashes);
  for (size_t i = 0; i < q->data_count; i++) {
    struct piece piece = q->in_data[i];
    size_t length = blocks_of(piece.length) * size;
    if (length == size && piece.is_whole) {
      queue_descriptor(batch, q, piece, next);
    } else {
      uint8_t *node = memcpy(q->nodes + q->node_count * BLOCK, next, length);
      memset(node + length, 0, BLOCK - length);
      q->in_nodes[q->node_count++] = piece;
      if (q->node_count == QUEUED) drain_nodes(batch, q);
    }
    next += length;
  }
  q->blocks = q->data_count = 0;
}

uint8_t *room_for_piece(struct worker *worker, size_t length) {
  struct queues *q = worker->queues;
  if (!q) {
    if (posix_memalign((void **)&q, BLOCK, sizeof *q) != 0) return NULL;
    q->blocks = q->data_count = q->node_count = q->descriptor_count = 0;
    worker->queues = q;
  }
  // It stops early only where no lane of any kernel would stay empty.
  bool is_enough =
      q->blocks >= ENOUGH_BLOCKS && q->blocks % fastest_kernel(worker->batch->algorithm)->lanes == 0;
  if (is_enough || q->blocks + blocks_of(length) > DATA_BLOCKS) drain_data(worker->batch, q);
  return q->data + q->blocks * BLOCK;
}

void queue_piece(struct worker *worker, size_t item, size_t length, bool is_whole) {
  struct queues *q = worker->queues;
  struct piece piece = {item, length, is_whole};
  if (length == 0) return queue_descriptor(worker->batch, q, piece, NULL);
  memset(q->data + q->blocks * BLOCK + length, 0, blocks_of(length) * BLOCK - length);
  q->blocks += blocks_of(length);
  q->in_data[q->data_count++] = piece;
}

void drain_queues(struct worker *worker) {
  if (!worker->queues) return;
  drain_data(worker->batch, worker->queues);
  drain_nodes(worker->batch, worker->queues);
  drain_descriptors(worker->batch, worker->queues);
}
