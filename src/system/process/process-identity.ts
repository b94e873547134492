// Names this process so that another can tell later whether it still runs. See proc(5).
import { readFileSync, readlinkSync } from 'node:fs';
import { errnoOf, orNothing } from '../../base/errors.js';
import { idInProc } from './proc.js';

export type ProcessState = 'running' | 'dead' | 'unknown';

/** A process of one boot of one machine. */
export interface ProcessIdentity {
  /** Process ids and start times mean something only within these. */
  namespaces: string;
  pid: string;
  started: string;
}

/** Stands for a part of an identity that /proc does not give. */
export const UNKNOWN = '';

export const bootId = (): string =>
  orNothing(() => readFileSync('/proc/sys/kernel/random/boot_id', 'latin1').trim()) ?? UNKNOWN;

const ownNamespaces = (): string =>
  ['pid', 'time']
    .flatMap((kind) => orNothing(() => readlinkSync(`/proc/self/ns/${kind}`))?.match(/\d+/) ?? [])
    .join('-');

/** When a process started, which tells it from a later one with the same id, or `Z` for a zombie. */
function startTime(pid: string): string {
  const fields = orNothing(() => readFileSync(`/proc/${pid}/stat`, 'latin1'))
    ?.replace(/^.*\) /s, '')
    .split(' ');
  return fields?.[0] === 'Z' ? 'Z' : (fields?.[19] ?? UNKNOWN);
}

/** Whether /proc shows our own PID namespace. The /proc of an outer one lists several ids in NSpid. */
const procIsOurs = (): boolean =>
  idInProc() === String(process.pid) &&
  /^NSpid:\s+\d+$/m.test(orNothing(() => readFileSync('/proc/self/status', 'latin1')) ?? '');

let own: string | undefined;

/** This process's identity, as the end of a file's name. */
export const ownIdentity = (): string =>
  (own ??= [ownNamespaces(), process.pid, startTime('self')].join('.'));

/** The pattern of what `ownIdentity` gives. */
export const IDENTITY = String.raw`[\d-]*\.[1-9]\d{0,8}\.\d*`;

/** Whether a process of this boot still runs. In any doubt the answer is `unknown`, never `dead`. */
export function processState({ namespaces, pid, started }: ProcessIdentity): ProcessState {
  if (namespaces === UNKNOWN || namespaces !== ownNamespaces()) return 'unknown';
  try {
    process.kill(Number(pid), 0);
  } catch (error) {
    if (errnoOf(error) === 'ESRCH') return 'dead';
  }
  const now = procIsOurs() ? startTime(pid) : UNKNOWN;
  return now === UNKNOWN || started === UNKNOWN ? 'unknown' : now === started ? 'running' : 'dead';
}
