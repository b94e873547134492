// One SHA-2 kernel for every word size and vector width: lane i of each vector belongs to message i.
// Included once for each kernel, with NAME, BITS (32 or 64), LANES and TARGET defined.

#if BITS == 32
#define WORD uint32_t
#define ROUNDS 64
#define START sha256_start
#define CONSTANTS sha256_rounds
#define SUM0(x) (ROR(x, 2) ^ ROR(x, 13) ^ ROR(x, 22))
#define SUM1(x) (ROR(x, 6) ^ ROR(x, 11) ^ ROR(x, 25))
#define SIGMA0(x) (ROR(x, 7) ^ ROR(x, 18) ^ ((x) >> 3))
#define SIGMA1(x) (ROR(x, 17) ^ ROR(x, 19) ^ ((x) >> 10))
#define TO_BIG_ENDIAN htobe32
#else
#define WORD uint64_t
#define ROUNDS 80
#define START sha512_start
#define CONSTANTS sha512_rounds
#define SUM0(x) (ROR(x, 28) ^ ROR(x, 34) ^ ROR(x, 39))
#define SUM1(x) (ROR(x, 14) ^ ROR(x, 18) ^ ROR(x, 41))
#define SIGMA0(x) (ROR(x, 1) ^ ROR(x, 8) ^ ((x) >> 7))
#define SIGMA1(x) (ROR(x, 19) ^ ROR(x, 61) ^ ((x) >> 6))
#define TO_BIG_ENDIAN htobe64
#endif

#define ROR(x, n) (((x) >> (n)) | ((x) << (BITS - (n))))

TARGET void NAME(const uint8_t *data, size_t length, size_t count, uint8_t *out) {
  typedef WORD vector __attribute__((vector_size(LANES * sizeof(WORD))));
  const vector zero = {0};
  const uint8_t *message[LANES];
  vector state[8], w[16];

  // Spare lanes repeat the first message, so that nothing past the input is read.
  for (size_t lane = 0; lane < LANES; lane++) message[lane] = data + (lane < count ? lane * length : 0);
  for (int i = 0; i < 8; i++) state[i] = zero + START[i];

  for (size_t at = 0; at <= length; at += 16 * sizeof(WORD)) {
    if (at == length) {
      for (int i = 1; i < 15; i++) w[i] = zero;
      w[0] = zero + ((WORD)1 << (BITS - 1));
      w[15] = zero + (WORD)(length * 8);
    } else {
      UNROLL for (int first = 0; first < 16; first += LANES) {
        vector row[LANES], next[LANES];
        UNROLL for (int lane = 0; lane < LANES; lane++) {
          memcpy(&row[lane], message[lane] + at + first * sizeof(WORD), sizeof(vector));
        }
        // Interleaving the two halves log2(LANES) times transposes the square.
        UNROLL for (int pass = 0; pass < __builtin_ctz(LANES); pass++) {
          UNROLL for (int i = 0; i < LANES / 2; i++) {
            next[2 * i] = ZIP(LANES, 0, row[i], row[i + LANES / 2]);
            next[2 * i + 1] = ZIP(LANES, LANES / 2, row[i], row[i + LANES / 2]);
          }
          UNROLL for (int i = 0; i < LANES; i++) row[i] = next[i];
        }
        UNROLL for (int i = 0; i < LANES; i++) {
          vector x = row[i];
#if __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__
#if BITS == 32
          x = (ROR(x, 8) & 0xff00ff00) | (ROR(x, 24) & 0x00ff00ff);
#else
          x = (ROR(x, 8) & 0xff000000ff000000) | (ROR(x, 24) & 0x00ff000000ff0000) |
              (ROR(x, 40) & 0x0000ff000000ff00) | (ROR(x, 56) & 0x000000ff000000ff);
#endif
#endif
          w[first + i] = x;
        }
      }
    }

    vector a = state[0], b = state[1], c = state[2], d = state[3];
    vector e = state[4], f = state[5], g = state[6], h = state[7];
    // Sixteen rounds at a time, because all of them would overflow the processor's cache of decoded
    // instructions.
    for (int first = 0; first < ROUNDS; first += 16) {
      UNROLL for (int t = 0; t < 16; t++) {
        if (first > 0) w[t] += SIGMA0(w[(t + 1) % 16]) + w[(t + 9) % 16] + SIGMA1(w[(t + 14) % 16]);
        vector t1 = h + CONSTANTS[first + t] + w[t] + (g ^ (e & (f ^ g))) + SUM1(e);
        vector t2 = SUM0(a) + (b ^ ((a ^ b) & (b ^ c)));
        h = g, g = f, f = e, e = d + t1;
        d = c, c = b, b = a, a = t1 + t2;
      }
    }
    state[0] += a, state[1] += b, state[2] += c, state[3] += d;
    state[4] += e, state[5] += f, state[6] += g, state[7] += h;
  }

  for (size_t lane = 0; lane < count; lane++) {
    for (int i = 0; i < 8; i++, out += sizeof(WORD)) {
      WORD word = TO_BIG_ENDIAN(state[i][lane]);
      memcpy(out, &word, sizeof word);
    }
  }
}

#undef NAME
#undef BITS
#undef LANES
#undef WORD
#undef ROUNDS
#undef START
#undef CONSTANTS
#undef SUM0
#undef SUM1
#undef SIGMA0
#undef SIGMA1
#undef TO_BIG_ENDIAN
#undef ROR
