// Single system calls that Node lacks, made on the calling thread.
#pragma once
#include <stddef.h>
#include <stdint.h>

enum { MAX_ARGUMENTS = 5 };

// A number, a NUL-terminated buffer, or neither.
struct argument {
  int64_t number;
  char *bytes;
  size_t length;  // without the NUL
};

typedef const struct argument *arguments;
#define NUMBER(i) ((long)args[i].number)
#define FD(i) ((int)args[i].number)
#define BYTES(i) (args[i].bytes)

struct call {
  const char *name;
  const char *signature;                     // a letter an argument: n number, b buffer, o optional buffer
  long (*run)(const struct argument *args);  // returns -1 and sets errno on failure
};

// Each ends with an entry that has no name.
extern const struct call calls[], serving_calls[];

// Returns 0 or an errno.
int measure_verity(int fd, uint8_t digest[64], size_t *size);
