// Stands in for the addon's sha256_continue on a processor without SHA instructions. The linker's --wrap puts it in.
#include <endian.h>
#include <string.h>

#include "../../../src/system/engine/native/c/sha-constants.h"
#include "../../../src/system/engine/native/c/sha.h"

static uint32_t rotate(uint32_t x, int by) { return x >> by | x << (32 - by); }

void __wrap_sha256_continue(uint32_t state[8], const uint8_t *data, size_t blocks) {
  for (; blocks > 0; blocks--, data += 64) {
    uint32_t w[64], v[8];
    memcpy(w, data, 64);
    memcpy(v, state, sizeof v);
    for (int t = 0; t < 16; t++) w[t] = be32toh(w[t]);
    for (int t = 16; t < 64; t++) {
      uint32_t x = w[t - 15], y = w[t - 2];
      w[t] = w[t - 16] + (rotate(x, 7) ^ rotate(x, 18) ^ x >> 3) + w[t - 7] + (rotate(y, 17) ^ rotate(y, 19) ^ y >> 10);
    }
    for (int t = 0; t < 64; t++) {
      uint32_t a = v[0], e = v[4];
      uint32_t choice = (e & v[5]) ^ (~e & v[6]), majority = (a & v[1]) ^ (a & v[2]) ^ (v[1] & v[2]);
      uint32_t sum = v[7] + (rotate(e, 6) ^ rotate(e, 11) ^ rotate(e, 25)) + choice + sha256_rounds[t] + w[t];
      memmove(v + 1, v, 7 * sizeof *v);
      v[4] += sum;
      v[0] = sum + (rotate(a, 2) ^ rotate(a, 13) ^ rotate(a, 22)) + majority;
    }
    for (int i = 0; i < 8; i++) state[i] += v[i];
  }
}
