// The multi-lane kernels, one for each word size and vector width.
#include <endian.h>
#include <string.h>

#include "sha-constants.h"
#include "sha.h"

// Unrolled, the arrays live in registers. Under a sanitizer that only makes the build take minutes.
#if defined(__SANITIZE_ADDRESS__) || defined(__SANITIZE_THREAD__)
#define UNROLL
#else
#define UNROLL _Pragma("GCC unroll 80")
#endif

// ZIP interleaves half of `a` with half of `b`, starting at element `from`.
#define PAIRS_2(n, i) (i), (n) + (i)
#define PAIRS_4(n, i) PAIRS_2(n, i), PAIRS_2(n, (i) + 1)
#define PAIRS_8(n, i) PAIRS_4(n, i), PAIRS_4(n, (i) + 2)
#define PAIRS_16(n, i) PAIRS_8(n, i), PAIRS_8(n, (i) + 4)
#define PAIRS(n, i) PAIRS_##n(n, i)
#ifdef __clang__
#define ZIP(n, from, a, b) __builtin_shufflevector(a, b, PAIRS(n, from))
#else
#define ZIP(n, from, a, b) __builtin_shuffle(a, b, (vector){PAIRS(n, from)})
#endif

#define TARGET
#define NAME sha256_generic
#define BITS 32
#define LANES 4
#include "sha-lanes.h"
#define NAME sha512_generic
#define BITS 64
#define LANES 2
#include "sha-lanes.h"
#undef TARGET

#if defined(__x86_64__)
#define TARGET __attribute__((target("avx2")))
#define NAME sha256_avx2
#define BITS 32
#define LANES 8
#include "sha-lanes.h"
#define NAME sha512_avx2
#define BITS 64
#define LANES 4
#include "sha-lanes.h"
#undef TARGET

#define TARGET __attribute__((target("avx512f")))
#define NAME sha256_avx512
#define BITS 32
#define LANES 16
#include "sha-lanes.h"
#define NAME sha512_avx512
#define BITS 64
#define LANES 8
#include "sha-lanes.h"
#endif
