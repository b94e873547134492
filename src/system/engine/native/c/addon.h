#pragma once
#define NAPI_VERSION 8
#include <node_api.h>

// batch(name, request): runs an operation off the main thread, and resolves to its joined outputs.
napi_value start_batch(napi_env env, napi_callback_info info);
// batchHere(name, request): runs it on this thread, and gives those outputs.
napi_value run_batch(napi_env env, napi_callback_info info);

static inline napi_value misuse(napi_env env, const char *message) {
  napi_throw_type_error(env, NULL, message);
  return NULL;
}
