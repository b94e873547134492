// What the addon exports. src/system/process/addon.ts has the types.
#include "addon.h"

#include <errno.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <string.h>

#include "calls.h"
#include "sha.h"

static bool read_argument(napi_env env, napi_value value, char kind, struct argument *out) {
  bool exact, is_buffer = false;
  if (kind == 'n') {
    return napi_get_value_int64(env, value, &out->number) == napi_ok ||
           napi_get_value_bigint_int64(env, value, &out->number, &exact) == napi_ok;
  }
  napi_is_buffer(env, value, &is_buffer);
  if (!is_buffer) return kind == 'o';
  napi_get_buffer_info(env, value, (void **)&out->bytes, &out->length);
  return out->length > 0 && out->bytes[--out->length] == 0;
}

struct running {
  const struct call *call;
  arguments args;
  long outcome;
  atomic_bool is_done;
};

static void *run(void *data) {
  struct running *running = data;
  long outcome = running->call->run(running->args);
  running->outcome = outcome < 0 ? -errno : outcome;
  running->is_done = true;
  return NULL;
}

// Runs a call on another thread, because it waits for a filesystem that this thread serves through `meanwhile`.
// That function must not throw.
static void run_beside(napi_env env, struct running *running, napi_value meanwhile) {
  pthread_t thread;
  int error = pthread_create(&thread, NULL, run, running);
  if (error) {
    running->outcome = -error;
    return;
  }
  while (!running->is_done) napi_call_function(env, meanwhile, meanwhile, 0, NULL, NULL);
  pthread_join(thread, NULL);
}

// Returns the call's result, or its errno negated. A function after its arguments is called until it has
// ended.
static napi_value system_call(napi_env env, napi_callback_info info) {
  napi_value values[MAX_ARGUMENTS + 1], result;
  struct argument args[MAX_ARGUMENTS] = {0};
  void *data;
  napi_get_cb_info(env, info, &(size_t){MAX_ARGUMENTS + 1}, values, NULL, &data);
  const struct call *call = data;
  for (size_t i = 0; call->signature[i]; i++) {
    if (!read_argument(env, values[i], call->signature[i], &args[i])) return misuse(env, "wrong argument");
  }
  struct running running = {.call = call, .args = args};
  napi_value last = values[strlen(call->signature)];
  napi_valuetype type = napi_undefined;
  napi_typeof(env, last, &type);
  if (type == napi_function)
    run_beside(env, &running, last);
  else
    run(&running);
  napi_create_int64(env, running.outcome, &result);
  return result;
}

// hashBlocks(algorithm, data, blockSize, out, kernel?): `kernel` is an index into kernels().
static napi_value hash_blocks(napi_env env, napi_callback_info info) {
  napi_value args[5];
  uint32_t number = 0, block = 0, index;
  uint8_t *data, *out;
  size_t length, room;
  napi_get_cb_info(env, info, &(size_t){5}, args, NULL, NULL);
  napi_get_value_uint32(env, args[0], &number);
  napi_get_value_uint32(env, args[2], &block);
  enum algorithm algorithm = number == SHA512 ? SHA512 : SHA256;
  if (napi_get_buffer_info(env, args[1], (void **)&data, &length) != napi_ok ||
      napi_get_buffer_info(env, args[3], (void **)&out, &room) != napi_ok || block == 0 || block % 128 != 0 ||
      length % block != 0 || room < length / block * digest_size(algorithm)) {
    return misuse(env, "whole blocks, and room for their hashes, are needed");
  }
  if (napi_get_value_uint32(env, args[4], &index) != napi_ok) {
    hash_many(algorithm, data, block, length / block, out);
    return NULL;
  }
  struct kernel kernels[MAX_KERNELS];
  if (index >= usable_kernels(kernels) || kernels[index].algorithm != algorithm)
    return misuse(env, "no such kernel");
  hash_with(&kernels[index], data, block, length / block, out);
  return NULL;
}

static napi_value list_kernels(napi_env env, napi_callback_info info) {
  struct kernel kernels[MAX_KERNELS];
  size_t count = usable_kernels(kernels);
  napi_value list, item, value;
  (void)info;
  napi_create_array(env, &list);
  for (uint32_t i = 0; i < count; i++) {
    napi_create_object(env, &item);
    napi_create_string_utf8(env, kernels[i].name, NAPI_AUTO_LENGTH, &value);
    napi_set_named_property(env, item, "name", value);
    napi_create_uint32(env, kernels[i].algorithm, &value);
    napi_set_named_property(env, item, "algorithm", value);
    napi_get_boolean(env, fastest_kernel(kernels[i].algorithm)->run == kernels[i].run, &value);
    napi_set_named_property(env, item, "fastest", value);
    napi_set_element(env, list, i, item);
  }
  return list;
}

static void define(napi_env env, napi_value exports, const char *name, napi_callback function,
                   const void *data) {
  napi_value value;
  napi_create_function(env, name, NAPI_AUTO_LENGTH, function, (void *)data, &value);
  napi_set_named_property(env, exports, name, value);
}

NAPI_MODULE_INIT() {
  define(env, exports, "batch", start_batch, NULL);
  define(env, exports, "batchHere", run_batch, NULL);
  define(env, exports, "hashBlocks", hash_blocks, NULL);
  define(env, exports, "kernels", list_kernels, NULL);
  for (const struct call *call = calls; call->name; call++)
    define(env, exports, call->name, system_call, call);
  for (const struct call *call = serving_calls; call->name; call++)
    define(env, exports, call->name, system_call, call);
  return exports;
}
