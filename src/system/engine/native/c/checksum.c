// Reads a whole file once, for both its fs-verity digest and the plain SHA-256 of a prefix and its data.
// It needs the processor's SHA instructions. ../engine.ts reads the output.
#include <endian.h>
#include <errno.h>
#include <string.h>
#include <unistd.h>

#include "queues.h"
#include "sha-constants.h"

enum { SIZE, PREFIX_AT, PREFIX_LENGTH, NUMBERS };

#if defined(__x86_64__) || defined(__aarch64__)
// A SHA-256 of data that comes in parts of any length.
struct stream {
  uint32_t state[8];
  uint8_t rest[64];
  uint64_t length;
};

static void add_to_stream(struct stream *stream, const uint8_t *data, size_t length) {
  size_t held = stream->length % 64;
  stream->length += length;
  if (held > 0) {
    size_t taken = length < 64 - held ? length : 64 - held;
    memcpy(stream->rest + held, data, taken);
    if (held + taken < 64) return;
    sha256_continue(stream->state, stream->rest, 1);
    data += taken, length -= taken;
  }
  sha256_continue(stream->state, data, length / 64);
  memcpy(stream->rest, data + length - length % 64, length % 64);
}

static bool append_checksum(struct output *out, struct stream *stream) {
  const uint8_t padding[64] = {0x80};
  const uint64_t bits = htobe64(stream->length * 8);
  add_to_stream(stream, padding, 1 + (119 - stream->length % 64) % 64);
  add_to_stream(stream, (const uint8_t *)&bits, sizeof bits);
  for (int i = 0; i < 8; i++) stream->state[i] = htobe32(stream->state[i]);
  return append(out, stream->state, sizeof stream->state);
}

static int read_pieces(struct worker *worker, size_t item, int fd, off_t size, struct stream *stream) {
  struct batch *batch = worker->batch;
  struct output *out = &batch->outputs[item];
  const off_t most = (off_t)piece_size(batch);
  for (off_t at = 0; at == 0 || at < size; at += most) {
    if (is_cancelled(batch)) return ECANCELED;
    size_t length = (size_t)(size - at < most ? size - at : most);
    uint8_t *data = room_for_piece(worker, length);
    int error = data ? read_exactly(fd, data, length, at) : ENOMEM;
    if (error) return error;
    add_to_stream(stream, data, length);
    if (size <= SLOT && !append(out, data, length)) return ENOMEM;
    queue_piece(worker, item, length, size <= most);
    if (size <= most) break;
    drain_queues(worker);
    if (!append(out, batch->slots + item * SLOT, digest_size(batch->algorithm))) return ENOMEM;
  }
  return 0;
}

// The output ends with the checksum. Before that it has the data of a file that fits a slot, or the hashes of
// the pieces of a file that has several. The slot has the digest of a file of one piece.
static int checksum(struct worker *worker, size_t item) {
  struct batch *batch = worker->batch;
  const double *numbers = batch->numbers + item * NUMBERS;
  const size_t at = (size_t)numbers[PREFIX_AT], length = (size_t)numbers[PREFIX_LENGTH];
  if (at > batch->memory_size || length > batch->memory_size - at) return EINVAL;
  struct stream stream = {0};
  memcpy(stream.state, sha256_start, sizeof stream.state);
  add_to_stream(&stream, batch->memory + at, length);
  struct stat info;
  int fd, error = open_to_read(worker, batch->paths[item], &fd, &info);
  if (error) return error;
  error = (double)info.st_size == numbers[SIZE] ? read_pieces(worker, item, fd, info.st_size, &stream) : CHANGED;
  close(fd);
  return error ? error : append_checksum(&batch->outputs[item], &stream) ? 0 : ENOMEM;
}
#else
static int checksum(struct worker *worker, size_t item) { return (void)worker, (void)item, ENOSYS; }
#endif

const struct operation checksum_operation = {.name = "checksum",
                                             .needs = PATHS | MEMORY | SLOTS | OUTPUTS,
                                             .numbers_per_item = NUMBERS,
                                             .run = checksum};
