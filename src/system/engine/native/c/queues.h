// Hashes pieces of files as fs-verity does. A piece is at most the data under one node of the Merkle tree.
#pragma once
#include "batch.h"

enum { BLOCK = 4096 };

static inline size_t piece_size(const struct batch *batch) {
  return BLOCK / digest_size(batch->algorithm) * BLOCK;
}

// Where the next piece is to be put. NULL if memory ran out.
uint8_t *room_for_piece(struct worker *worker, size_t length);

// The item's slot gets the digest of a whole file, or else the hash of the piece's node.
void queue_piece(struct worker *worker, size_t item, size_t length, bool is_whole);

// Only after this are the slots filled.
void drain_queues(struct worker *worker);
