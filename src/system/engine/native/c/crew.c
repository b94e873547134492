// The threads. They go from one queued batch to the next, and so never wait for the main thread.
#include <errno.h>
#include <pthread.h>
#include <sched.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

#include "batch.h"
#include "queues.h"

enum { MAX_THREADS = 256, STACK_SIZE = 512 * 1024, FDS_PER_THREAD = 5, FDS_FOR_NODE = 32 };

struct crew {
  struct batch *first;  // those that have items left
  size_t threads, numbered;
  size_t demand;  // the threads that all unfinished batches could use
  pthread_cond_t has_work;
};

// One computes, and one waits, so that a flush does not take a processor's place.
static struct crew crews[2] = {{.has_work = PTHREAD_COND_INITIALIZER},
                               {.has_work = PTHREAD_COND_INITIALIZER}};
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t finished = PTHREAD_COND_INITIALIZER;

static size_t demand_of(const struct batch *batch) {
  return batch->threads < batch->count ? batch->threads : batch->count;
}

static void work(struct worker *worker, struct batch *batch) {
  *worker = (struct worker){.batch = batch,
                            .source = {.root = batch->root, .fd = -1},
                            .target = {.root = batch->target_root, .fd = -1},
                            .open_fd = -1,
                            .queues = worker->queues,
                            .scratch = worker->scratch};
  for (;;) {
    // Long runs keep a thread in one directory. They shrink towards the end, so that all finish together.
    size_t taken = atomic_load(&batch->next);
    size_t run = taken < batch->count ? (batch->count - taken) / (batch->threads * 16) + 1 : 1;
    size_t first = atomic_fetch_add(&batch->next, run);
    if (first >= batch->count) break;
    for (size_t i = first; i < first + run && i < batch->count; i++)
      batch->errors[i] = is_cancelled(batch) ? ECANCELED : batch->operation->run(worker, i);
  }
  drain_queues(worker);
  if (worker->open_fd >= 0) close(worker->open_fd);
  if (worker->source.fd >= 0) close(worker->source.fd);
  if (worker->target.fd >= 0) close(worker->target.fd);
}

// The batch with the fewest workers, because threads in one directory slow each other down.
static struct batch *choose(const struct crew *crew, size_t number) {
  struct batch *best = NULL;
  for (struct batch *b = crew->first; b && !(best && best->workers == 0); b = b->behind) {
    bool may_join = b->workers < demand_of(b) && (b->operation->waits || number < b->threads);
    if (may_join && (!best || b->workers < best->workers)) best = b;
  }
  return best;
}

// Called and left with the lock held.
static void take_part(struct crew *crew, struct worker *worker, struct batch *batch) {
  batch->workers++;
  pthread_mutex_unlock(&lock);
  work(worker, batch);
  pthread_mutex_lock(&lock);
  struct batch **link = &crew->first;
  while (*link && *link != batch) link = &(*link)->behind;
  if (*link) *link = batch->behind;
  if (--batch->workers > 0) return;
  crew->demand -= demand_of(batch);
  batch->is_done = true;
  batch->on_done(batch);
  pthread_cond_broadcast(&finished);
}

static void *serve(void *argument) {
  struct crew *crew = argument;
  struct worker worker = {0};
  // A batch thread has its full share, but on waking it does not push aside the main thread, which feeds it.
  if (crew == &crews[0] && sched_getscheduler(0) == SCHED_OTHER)
    pthread_setschedparam(pthread_self(), SCHED_BATCH, &(struct sched_param){0});
  pthread_mutex_lock(&lock);
  for (size_t number = crew->numbered++;;) {
    struct batch *batch = choose(crew, number);
    if (batch)
      take_part(crew, &worker, batch);
    else
      pthread_cond_wait(&crew->has_work, &lock);
  }
  return NULL;
}

static size_t affordable(size_t threads) {
  struct rlimit files;
  if (threads > MAX_THREADS) threads = MAX_THREADS;
  if (getrlimit(RLIMIT_NOFILE, &files) == 0 && files.rlim_cur < FDS_FOR_NODE + threads * FDS_PER_THREAD)
    threads = files.rlim_cur > FDS_FOR_NODE ? (files.rlim_cur - FDS_FOR_NODE) / FDS_PER_THREAD : 1;
  return threads ? threads : 1;
}

// If a thread cannot be had, the others do its share.
static void hire(struct crew *crew, size_t wanted) {
  pthread_t thread;
  pthread_attr_t attributes;
  pthread_attr_init(&attributes);
  pthread_attr_setstacksize(&attributes, STACK_SIZE);
  pthread_attr_setdetachstate(&attributes, PTHREAD_CREATE_DETACHED);
  while (crew->threads < wanted && pthread_create(&thread, &attributes, serve, crew) == 0) crew->threads++;
  pthread_attr_destroy(&attributes);
}

void submit_batch(struct batch *batch) {
  struct crew *crew = &crews[batch->operation->waits];
  batch->threads = affordable(batch->threads);
  pthread_mutex_lock(&lock);
  struct batch **link = &crew->first;
  while (*link) link = &(*link)->behind;
  *link = batch;
  crew->demand += demand_of(batch);
  size_t most = batch->operation->waits ? MAX_THREADS : batch->threads;
  hire(crew, crew->demand < most ? crew->demand : most);
  if (crew->threads == 0) {
    struct worker worker = {0};
    take_part(crew, &worker, batch);
    free(worker.queues);
    free(worker.scratch);
  }
  pthread_mutex_unlock(&lock);
  pthread_cond_broadcast(&crew->has_work);
}

void run_batch_here(struct batch *batch) {
  struct worker worker = {0};
  work(&worker, batch);
  free(worker.queues);
  free(worker.scratch);
}

void abandon_batch(struct batch *batch) {
  batch->is_abandoned = true;
  pthread_mutex_lock(&lock);
  while (!batch->is_done) pthread_cond_wait(&finished, &lock);
  pthread_mutex_unlock(&lock);
}

bool append(struct output *out, const void *data, size_t length) {
  if (length == 0) return true;
  if (out->length + length > out->capacity) {
    size_t capacity = 2 * (out->length + length);
    uint8_t *grown = out->length + length < INT32_MAX ? realloc(out->data, capacity) : NULL;
    if (!grown) return false;
    out->data = grown;
    out->capacity = capacity;
  }
  memcpy(out->data + out->length, data, length);
  out->length += length;
  return true;
}
