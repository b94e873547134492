// Lists directories. An item's output is the sorted paths of its entries, each with a NUL after it.
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "batch.h"

static int read_names(const struct batch *batch, int fd, struct output *names, size_t *count) {
  struct entry {
    uint64_t inode, offset;
    uint16_t length;
    uint8_t type;
    char name[];
  };
  _Alignas(8) char entries[32768];
  long length;
  while ((length = syscall(SYS_getdents64, fd, entries, sizeof entries)) > 0) {
    if (is_cancelled(batch)) return ECANCELED;
    for (long at = 0; at < length;) {
      const struct entry *entry = (const struct entry *)(entries + at);
      at += entry->length;
      if (strcmp(entry->name, ".") == 0 || strcmp(entry->name, "..") == 0) continue;
      if (!append(names, entry->name, strlen(entry->name) + 1)) return ENOMEM;
      ++*count;
    }
  }
  return length < 0 ? errno : 0;
}

static int by_name(const void *a, const void *b) { return strcmp(*(char *const *)a, *(char *const *)b); }

static int append_paths(const char *directory, char *name, size_t count, struct output *out) {
  char **sorted = malloc((count + 1) * sizeof *sorted);
  if (!sorted) return ENOMEM;
  for (size_t i = 0; i < count; i++, name += strlen(name) + 1) sorted[i] = name;
  qsort(sorted, count, sizeof *sorted, by_name);
  const size_t prefix = strlen(directory);
  bool fits = true;
  for (size_t i = 0; fits && i < count; i++) {
    // A directory that is being changed may give a name twice.
    if (i > 0 && strcmp(sorted[i], sorted[i - 1]) == 0) continue;
    fits = append(out, directory, prefix) && append(out, "/", prefix > 0) &&
           append(out, sorted[i], strlen(sorted[i]) + 1);
  }
  free(sorted);
  return fits ? 0 : ENOMEM;
}

static int list(struct worker *worker, size_t item) {
  const char *path = worker->batch->paths[item];
  int fd = open_beneath(&worker->source, *path ? path : ".", O_RDONLY | O_DIRECTORY);
  if (fd < 0) return errno;
  struct output names = {0}, *out = &worker->batch->outputs[item];
  size_t count = 0;
  int error = read_names(worker->batch, fd, &names, &count);
  close(fd);
  if (!error) error = append_paths(path, (char *)names.data, count, out);
  if (error) out->length = 0;
  free(names.data);
  return error;
}

const struct operation list_operation = {.name = "list", .needs = PATHS | OUTPUTS, .run = list};
