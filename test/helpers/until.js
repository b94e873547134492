// Waiting for a condition, here and in a shell. No test waits for a fixed time, which a busy machine makes too short.
import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';

const DEADLINE_MS = 120_000;

export async function until(isSo, everyMs = 20) {
  const end = performance.now() + DEADLINE_MS;
  while (!(await isSo())) {
    if (performance.now() > end) throw new Error(`never true: ${isSo}`);
    await sleep(everyMs);
  }
}

/** The cache trusts no file that changed within the last two whole seconds. */
export function untilSettled(folder) {
  const changes = readdirSync(folder, { recursive: true }).map(
    (name) => statSync(join(folder, name)).ctimeMs,
  );
  const second = (milliseconds) => Math.floor(milliseconds / 1000);
  return until(() => second(Math.max(...changes)) < second(Date.now()) - 2);
}

/**
 * `await_that TEST...` waits until a command succeeds, and `until_true SCRIPT` until a script does.
 * `await_age STORE SECONDS` waits until no object has been written or marked for that long.
 * `release PID` ends the strace that holds a process up, which then goes on.
 */
export const AWAIT = `
  await_that() { for _ in {1..${DEADLINE_MS / 50}}; do "$@" && return; sleep 0.05; done; echo "never: $*" >&2; return 1; }
  until_true() { await_that eval "$1"; }
  found() { [ -n "$(find "$@" 2>/dev/null)" ]; }
  none() { ! found "$@"; }
  await_age() { await_that none "$1" -type f -path '*/??/*' -newerct "$2 seconds ago"; }
  release() { kill -KILL $(awk '/^TracerPid/ && $2 { print $2 }' /proc/$1/status); }
`;
