// SHA-256 with the processor's own instructions. Two messages run side by side to hide their latency.
#include <endian.h>
#include <string.h>

#include "sha-constants.h"
#include "sha.h"

#if defined(__x86_64__)
#include <immintrin.h>
#define TARGET __attribute__((target("sha,sse4.1")))
typedef __m128i quad;

// Where each word of the state sits in the two registers.
static const int place[8] = {3, 2, 7, 6, 1, 0, 5, 4};

TARGET static inline quad add(quad a, quad b) { return _mm_add_epi32(a, b); }

TARGET static inline quad swap_bytes(quad x) {
  return _mm_shuffle_epi8(x, _mm_set_epi64x(0x0c0d0e0f08090a0b, 0x0405060700010203));
}

TARGET static inline quad schedule(quad w0, quad w1, quad w2, quad w3) {
  return _mm_sha256msg2_epu32(add(_mm_sha256msg1_epu32(w0, w1), _mm_alignr_epi8(w3, w2, 4)), w3);
}

TARGET static inline void four_rounds(quad state[2], quad words) {
  state[1] = _mm_sha256rnds2_epu32(state[1], state[0], words);
  state[0] = _mm_sha256rnds2_epu32(state[0], state[1], _mm_shuffle_epi32(words, 0x0e));
}

#elif defined(__aarch64__)
#include <arm_neon.h>
#ifdef __clang__
#define TARGET __attribute__((target("sha2")))
#else
#define TARGET __attribute__((target("+crypto")))
#endif
typedef uint32x4_t quad;

static const int place[8] = {0, 1, 2, 3, 4, 5, 6, 7};

TARGET static inline quad add(quad a, quad b) { return vaddq_u32(a, b); }

TARGET static inline quad swap_bytes(quad x) {
  return vreinterpretq_u32_u8(vrev32q_u8(vreinterpretq_u8_u32(x)));
}

TARGET static inline quad schedule(quad w0, quad w1, quad w2, quad w3) {
  return vsha256su1q_u32(vsha256su0q_u32(w0, w1), w2, w3);
}

TARGET static inline void four_rounds(quad state[2], quad words) {
  quad before = state[0];
  state[0] = vsha256hq_u32(state[0], state[1], words);
  state[1] = vsha256h2q_u32(state[1], before, words);
}
#endif

#ifdef TARGET
#define EACH(i, n) _Pragma("GCC unroll 16") for (int i = 0; i < (n); i++)

TARGET static inline quad load(const void *from) {
  quad x;
  memcpy(&x, from, sizeof x);
  return x;
}

TARGET void sha256_instructions(const uint8_t *data, size_t length, size_t count, uint8_t *out) {
  const uint32_t padding[16] = {[0] = htobe32(0x80000000), [15] = htobe32((uint32_t)length * 8)};
  const uint8_t *message[2] = {data, count > 1 ? data + length : data};
  uint32_t words[8];
  quad state[2][2];

  EACH(i, 8) words[place[i]] = sha256_start[i];
  EACH(lane, 2) EACH(half, 2) state[lane][half] = load(words + 4 * half);

  for (size_t at = 0; at <= length; at += 64) {
    quad now[2][2], w[2][4];
    EACH(lane, 2) {
      const uint8_t *block = at < length ? message[lane] + at : (const uint8_t *)padding;
      EACH(i, 4) w[lane][i] = swap_bytes(load(block + 16 * i));
      EACH(half, 2) now[lane][half] = state[lane][half];
    }
    EACH(t, 16) EACH(lane, 2) {
      quad *x = w[lane];
      if (t >= 4) x[t % 4] = schedule(x[t % 4], x[(t + 1) % 4], x[(t + 2) % 4], x[(t + 3) % 4]);
      four_rounds(now[lane], add(x[t % 4], load(sha256_rounds + 4 * t)));
    }
    EACH(lane, 2) EACH(half, 2) state[lane][half] = add(state[lane][half], now[lane][half]);
  }

  for (size_t lane = 0; lane < count; lane++) {
    memcpy(words, state[lane], sizeof words);
    EACH(i, 8) {
      uint32_t word = htobe32(words[place[i]]);
      memcpy(out + 32 * lane + 4 * i, &word, sizeof word);
    }
  }
}

TARGET void sha256_continue(uint32_t state[8], const uint8_t *data, size_t blocks) {
  uint32_t words[8];
  quad before[2];
  EACH(i, 8) words[place[i]] = state[i];
  EACH(half, 2) before[half] = load(words + 4 * half);
  for (; blocks > 0; blocks--, data += 64) {
    quad now[2] = {before[0], before[1]}, x[4];
    EACH(i, 4) x[i] = swap_bytes(load(data + 16 * i));
    EACH(t, 16) {
      if (t >= 4) x[t % 4] = schedule(x[t % 4], x[(t + 1) % 4], x[(t + 2) % 4], x[(t + 3) % 4]);
      four_rounds(now, add(x[t % 4], load(sha256_rounds + 4 * t)));
    }
    EACH(half, 2) before[half] = add(before[half], now[half]);
  }
  memcpy(words, before, sizeof words);
  EACH(i, 8) state[i] = words[place[i]];
}
#endif
