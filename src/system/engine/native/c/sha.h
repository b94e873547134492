// SHA-256 and SHA-512 over many messages of one length.
#pragma once
#include <stddef.h>
#include <stdint.h>

// The numbers that fs-verity gives them.
enum algorithm { SHA256 = 1, SHA512 = 2 };

static inline size_t digest_size(enum algorithm algorithm) { return algorithm == SHA256 ? 32 : 64; }

// Hashes `count` messages, at most one for each lane, that lie end to end. `length` is a multiple of 128.
typedef void kernel_fn(const uint8_t *data, size_t length, size_t count, uint8_t *out);

struct kernel {
  const char *name;
  enum algorithm algorithm;
  size_t lanes;
  kernel_fn *run;
};

enum { MAX_KERNELS = 8 };

// Lists the kernels that this processor can run, and returns their number.
size_t usable_kernels(struct kernel kernels[MAX_KERNELS]);

// The usable kernel with the highest measured throughput.
const struct kernel *fastest_kernel(enum algorithm algorithm);

void hash_with(const struct kernel *kernel, const uint8_t *data, size_t length, size_t count, uint8_t *out);

// Like hash_with, choosing the kernels itself.
void hash_many(enum algorithm algorithm, const uint8_t *data, size_t length, size_t count, uint8_t *out);

kernel_fn sha256_generic, sha512_generic;
#if defined(__x86_64__)
kernel_fn sha256_avx2, sha512_avx2, sha256_avx512, sha512_avx512;
#endif
#if defined(__x86_64__) || defined(__aarch64__)
kernel_fn sha256_instructions;
// Takes more 64-byte blocks of one message into its state. It needs the same instructions.
void sha256_continue(uint32_t state[8], const uint8_t *data, size_t blocks);
#endif
