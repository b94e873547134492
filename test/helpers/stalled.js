// Shell functions that hold a command up, or kill it, at a chosen point.
import { fileURLToPath } from 'node:url';
import { noise, objectOf } from './data.js';
import { AWAIT } from './until.js';

const SIZE = 2 ** 21;

/** Writes `tree` with one file, its `archive`, and `other.cfs`, which uses nothing. Gives the file's object. */
export async function oneLargeFile(w) {
  w.write('tree/large', noise(SIZE));
  await w.sh('mkdir empty; tar -cf archive -C tree large; cfs build empty other.cfs');
  return objectOf(noise(SIZE));
}

/**
 * `stall STORE [WORD...]` starts the build behind those words. `await_claim STORE` waits until it has marked
 * the object that is there, and has dropped its own copy. `resume` lets it end, and prints its messages and status.
 */
export const STALL = `${AWAIT}
  stall() {
    rm -f pipe; mkfifo pipe
    "\${@:2}" cfs build - image --store "$1" <pipe >/dev/null 2>log & building=$!
    exec 3>pipe; head -c ${512 + SIZE} archive >&3
  }
  await_claim() { await_that found "$1" -path '*/??/*' -mmin -5; await_that none "$1" -path '*/.cfs-tmp-*/0/*'; }
  resume() {
    tail -c +${513 + SIZE} archive >&3; exec 3>&-
    status=0; wait $building || status=$?; sed -n '/^cfs:/p' log; echo "status $status"
  }
  age() { find "$1" -type f -path '*/??/*' -exec touch -d '3 hours ago' {} +; }
`;

/** Mounts `real` at `a` and `b`, which stand for two clients of one server. */
export const TWO_CLIENTS = `mkdir -p real a b; trap 'umount -l a b' EXIT
  bindfs --multithreaded real a; bindfs --multithreaded real b
`;

const PRELOAD = `NODE_OPTIONS='--require "${fileURLToPath(new URL('interrupt.cjs', import.meta.url))}"'`;

/**
 * `pause_before POINT WORD...` starts a command, and returns when it has got there. `go_on` lets it end, and prints its
 * messages and status. `kill_after POINT WORD...` runs one that is killed there. See interrupt.cjs for a POINT.
 */
export const INTERRUPT = `${STALL}
  pause_before() {
    rm -f paused go
    PAUSE_BEFORE=$1 ${PRELOAD} "\${@:2}" >/dev/null 2>paused.log & pausing=$!
    await_that test -e paused
  }
  go_on() { touch go; status=0; wait $pausing || status=$?; sed -n '/^cfs:/p' paused.log; echo "status $status"; }
  kill_after() {
    status=0; KILL_AFTER=$1 ${PRELOAD} "\${@:2}" >/dev/null || status=$?
    [ $status = 137 ] || { echo "not killed: $*" >&2; return 1; }
  }
`;
