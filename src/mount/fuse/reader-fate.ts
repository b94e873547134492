// Whether a signal is about to end a reader that waits for us. The kernel says only that some signal has come.
import { readFileSync } from 'node:fs';
import { orNothing } from '../../base/errors.js';
import { idInProc } from '../../system/process/proc.js';

const KILL = 1n << 8n;
/** By signal(7), these do not end a process: CHLD, CONT, STOP, TSTP, TTIN, TTOU, URG and WINCH. */
const HARMLESS = [17, 18, 19, 20, 21, 22, 23, 28].reduce(
  (mask, signal) => mask | (1n << BigInt(signal - 1)),
  0n,
);

/** What the pending signals will do to a reader. `thread` is as a request gives it: 0 for one outside our PID namespace. */
export function fateOf(thread: number): 'ending' | 'surviving' | 'unknown' {
  // The /proc of another PID namespace has other processes under the same numbers.
  const isShown = thread !== 0 && idInProc() === String(process.pid);
  const status = isShown ? orNothing(() => readFileSync(`/proc/${thread}/status`, 'latin1')) : undefined;
  if (status === undefined) return 'unknown';
  const mask = (name: string): bigint =>
    BigInt(`0x${new RegExp(`^${name}:\\s*(\\w+)$`, 'm').exec(status)?.[1] ?? 0}`);
  // A debugger may hold back any signal but KILL.
  const isTraced = mask('TracerPid') !== 0n;
  const survived = isTraced ? ~KILL : mask('SigBlk') | mask('SigIgn') | mask('SigCgt') | HARMLESS;
  return ((mask('SigPnd') | mask('ShdPnd')) & ~survived) === 0n ? 'surviving' : 'ending';
}
