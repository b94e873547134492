// Prints, for each kernel that this processor can run, the hashes of the 4096-byte blocks on standard input.
// Then it prints the SHA-256 of all of them, taken in several parts. That needs the SHA instructions.
#include <stdio.h>
#include <string.h>

#include "../../../../src/system/engine/native/c/sha-constants.h"
#include "../../../../src/system/engine/native/c/sha.h"

int main(void) {
  enum { BLOCK = 4096, MOST = 64 };
  static uint8_t data[MOST * BLOCK], hashes[MOST * 64];
  struct kernel kernels[MAX_KERNELS];
  size_t blocks = fread(data, BLOCK, MOST, stdin), count = usable_kernels(kernels);
  for (size_t k = 0; k < count; k++) {
    size_t size = digest_size(kernels[k].algorithm);
    hash_with(&kernels[k], data, BLOCK, blocks, hashes);
    printf("%s sha%zu ", kernels[k].name, size * 8);
    for (size_t i = 0; i < blocks * size; i++) printf("%02x", hashes[i]);
    printf("\n");
  }
  uint32_t state[8];
  uint8_t padding[64] = {0x80};
  for (int i = 0; i < 8; i++) padding[63 - i] = (uint8_t)(blocks * BLOCK * 8 >> 8 * i);
  memcpy(state, sha256_start, sizeof state);
  sha256_continue(state, data, 0);
  sha256_continue(state, data, 3);
  sha256_continue(state, data + 3 * 64, blocks * BLOCK / 64 - 3);
  sha256_continue(state, padding, 1);
  printf("continued ");
  for (int i = 0; i < 8; i++) printf("%08x", state[i]);
  printf("\n");
  return 0;
}
