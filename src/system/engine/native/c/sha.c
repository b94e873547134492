// Finds the kernels that this processor can run, and the fastest of them.
#include "sha.h"

#include <pthread.h>
#include <time.h>
#if defined(__x86_64__)
#include <cpuid.h>
#elif defined(__aarch64__)
#include <sys/auxv.h>
#endif

#if defined(__x86_64__)
// The bits of XCR0 that say that Linux saves the 256-bit and the 512-bit registers.
enum { SAVES_YMM = 0x06, SAVES_ZMM = 0xe6 };

// Not __builtin_cpu_supports, whose table the release's compiler cannot link into a shared object.
static int has_feature(unsigned in_leaf_1, unsigned in_leaf_7, unsigned saved) {
  unsigned a, b, c, d;
  if (!__get_cpuid(1, &a, &b, &c, &d) || (c & in_leaf_1) != in_leaf_1) return 0;
  if (saved) {
    if (!(c & bit_OSXSAVE)) return 0;
    __asm__ volatile("xgetbv" : "=a"(a), "=d"(d) : "c"(0));
    if ((a & saved) != saved) return 0;
  }
  return __get_cpuid_count(7, 0, &a, &b, &c, &d) && (b & in_leaf_7);
}
#endif

size_t usable_kernels(struct kernel kernels[MAX_KERNELS]) {
  size_t n = 0;
  kernels[n++] = (struct kernel){"generic", SHA256, 4, sha256_generic};
  kernels[n++] = (struct kernel){"generic", SHA512, 2, sha512_generic};
#if defined(__x86_64__)
  if (has_feature(bit_AVX, bit_AVX2, SAVES_YMM)) {
    kernels[n++] = (struct kernel){"avx2", SHA256, 8, sha256_avx2};
    kernels[n++] = (struct kernel){"avx2", SHA512, 4, sha512_avx2};
  }
  if (has_feature(bit_AVX, bit_AVX512F, SAVES_ZMM)) {
    kernels[n++] = (struct kernel){"avx512", SHA256, 16, sha256_avx512};
    kernels[n++] = (struct kernel){"avx512", SHA512, 8, sha512_avx512};
  }
  if (has_feature(bit_SSE4_1, bit_SHA, 0)) {
    kernels[n++] = (struct kernel){"sha-instructions", SHA256, 2, sha256_instructions};
  }
#elif defined(__aarch64__) && __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__
  if (getauxval(AT_HWCAP) & HWCAP_SHA2) {
    kernels[n++] = (struct kernel){"sha-instructions", SHA256, 2, sha256_instructions};
  }
#endif
  return n;
}

struct timed {
  struct kernel kernel;
  int64_t nanoseconds;  // for one call
};

// For each algorithm: the best throughput, and the shortest call, which suits the last few messages.
static struct timed widest[SHA512 + 1], quickest[SHA512 + 1];
static pthread_once_t chosen = PTHREAD_ONCE_INIT;

static int64_t now(void) {
  struct timespec t;
  clock_gettime(CLOCK_MONOTONIC, &t);
  return t.tv_sec * INT64_C(1000000000) + t.tv_nsec;
}

// Whether SHA instructions beat wide vectors differs from model to model, so we time them: under 1 ms.
static void choose(void) {
  enum { LENGTH = 2048, TRIES = 4 };
  static uint8_t sample[16 * LENGTH];
  uint8_t out[512];
  struct kernel kernels[MAX_KERNELS];
  size_t count = usable_kernels(kernels);

  for (size_t i = 0; i < count; i++) {
    struct timed this = {kernels[i], INT64_MAX};
    for (int attempt = 0; attempt < TRIES; attempt++) {
      int64_t start = now();
      this.kernel.run(sample, LENGTH, this.kernel.lanes, out);
      int64_t took = now() - start;
      if (took < this.nanoseconds) this.nanoseconds = took;
    }
    struct timed *wide = &widest[this.kernel.algorithm], *quick = &quickest[this.kernel.algorithm];
    if (!wide->kernel.run ||
        this.nanoseconds * (int64_t)wide->kernel.lanes <= wide->nanoseconds * (int64_t)this.kernel.lanes) {
      *wide = this;
    }
    if (!quick->kernel.run || this.nanoseconds <= quick->nanoseconds) *quick = this;
  }
}

const struct kernel *fastest_kernel(enum algorithm algorithm) {
  pthread_once(&chosen, choose);
  return &widest[algorithm].kernel;
}

void hash_with(const struct kernel *kernel, const uint8_t *data, size_t length, size_t count, uint8_t *out) {
  for (size_t i = 0; i < count; i += kernel->lanes) {
    size_t lanes = count - i < kernel->lanes ? count - i : kernel->lanes;
    kernel->run(data + i * length, length, lanes, out + i * digest_size(kernel->algorithm));
  }
}

void hash_many(enum algorithm algorithm, const uint8_t *data, size_t length, size_t count, uint8_t *out) {
  if (count == 0) return;
  const struct kernel *wide = fastest_kernel(algorithm), *quick = &quickest[algorithm].kernel;
  size_t rest = count % wide->lanes;
  int64_t quick_calls = (int64_t)((rest + quick->lanes - 1) / quick->lanes);
  if (quick_calls * quickest[algorithm].nanoseconds >= widest[algorithm].nanoseconds) rest = 0;
  count -= rest;
  hash_with(wide, data, length, count, out);
  hash_with(quick, data + count * length, length, rest, out + count * digest_size(algorithm));
}
