// Loads the native addon, and makes system calls through it.
import { errnoName } from '../../base/errno.js';
import { ComposefsError, invalidOption } from '../../base/errors.js';
import { addonAdvice, loadAddon } from '../loading/addon-file.js';

/** The fields that engine/native/c/addon-batch.c reads. Lists of paths are NUL-terminated strings, end to end. */
export interface BatchRequest {
  errors: Int32Array;
  cancelled: Uint8Array;
  threads: number;
  mode?: number;
  limit?: number;
  algorithm?: number;
  root?: number;
  rootPath?: Buffer;
  targetRoot?: number;
  paths?: Buffer;
  targets?: Buffer;
  numbers?: Float64Array;
  words?: Uint32Array;
  stamps?: Buffer;
  memory?: Buffer;
  slots?: Buffer;
  ends?: Uint32Array;
}

/** The tables in engine/native/c/calls.c and serving.c. A string argument is bytes. */
interface SystemCalls {
  tryLock: [fd: number, exclusive: number];
  holdByte: [fd: number, offset: number, isHeld: number];
  findHeldByte: [fd: number, start: number, end: number];
  fragmentSize: [fd: number];
  freshMtime: [path: string];
  uniqueMountId: [fd: number];
  makePipe: [];
  makeNode: [path: string, mode: number, device: number];
  setXattr: [path: string, name: string, value: string];
  removeXattr: [path: string, name: string];
  setMtime: [path: string, seconds: bigint, nanoseconds: number];
  readWhole: [root: number, path: string, into: Buffer, size: number];
  seek: [fd: number, offset: number, whence: number];
  measureVerity: [fd: number, out: Buffer];
  openCached: [directory: number, path: string];
  fsopen: [type: string];
  fspick: [path: string];
  fsconfig: [fd: number, command: number, key?: string, value?: string];
  fsmount: [fd: number, attributes: number];
  attach: [fd: number, target: string];
  setIdmap: [fd: number, userNamespace: number];
  mount: [source: string, target: string, type: string, flags: number, options: string];
  unmount: [target: string, flags: number];
  enterMountNamespace: [fd: number];
  freeLoop: [control: number];
  bindLoop: [device: number, file: number];
  neverWait: [fd: number];
  receive: [fd: number, out: Buffer, microseconds: number, milliseconds: number];
  watchDevice: [fd: number];
  socketPair: [];
  receiveDescriptor: [socket: number];
  leaveTerminal: [];
  syslog: [line: string];
}

export type Addon = Record<keyof SystemCalls, (...args: unknown[]) => number> & {
  batch(operation: string, request: BatchRequest): Promise<Buffer>;
  /** Like `batch`, but on the calling thread. */
  batchHere(operation: string, request: BatchRequest): Buffer;
  hashBlocks(algorithm: number, data: Buffer, blockSize: number, out: Buffer, kernel?: number): void;
  kernels(): { name: string; algorithm: number; fastest: boolean }[];
};

/**
 * Advice for a message on how to get the addon. It holds for every package manager, because it needs no install
 * script.
 */
export const howToGetAddon = (): string =>
  process.env.CFS_ENGINE === 'portable'
    ? 'unset CFS_ENGINE'
    : process.platform !== 'linux'
      ? 'the addon is for Linux only'
      : addonAdvice();

function load(): Addon | null {
  const { CFS_ENGINE: wanted = '', CFS_ADDON } = process.env;
  if (!['', 'native', 'portable'].includes(wanted))
    throw invalidOption('CFS_ENGINE must be native or portable');
  if (wanted === 'portable') return null;
  const found = loadAddon(CFS_ADDON) as Addon | undefined;
  if (found || wanted === '') return found ?? null;
  throw new ComposefsError(
    'UNSUPPORTED',
    `CFS_ENGINE is native, but the addon is missing: ${howToGetAddon()}`,
  );
}

let loaded: Addon | null | undefined;

/** The addon, loaded on first use. Null where the portable engine is in use. */
export function addon(): Addon | null {
  if (loaded === undefined) loaded = load();
  return loaded;
}

/** The negative failures of engine/native/c/batch.h. */
const OWN_FAILURES = ['NOT_REGULAR', 'CHANGED', 'UNMARKED'];

/** The name of a failure that the addon reports: an errno, or one of its own. */
export const failureName = (errno: number): string => OWN_FAILURES[-1 - errno] ?? errnoName(errno);

let meanwhile: (() => void) | undefined;

/** Runs `work`, and calls `serve` again and again during its mount calls, which may wait for a filesystem of ours. */
export function whileServing<T>(serve: () => void, work: () => T): T {
  meanwhile = serve;
  try {
    return work();
  } finally {
    meanwhile = undefined;
  }
}

/** The calls that may wait for a filesystem of ours, with the number of their arguments. */
const MAY_WAIT: Partial<Record<keyof SystemCalls, number>> = {
  mount: 5,
  unmount: 2,
  fsconfig: 4,
  fsmount: 2,
  attach: 2,
};

/**
 * Makes a system call through the addon, and fails as Node's own calls do. The caller has made sure that there is an
 * addon.
 */
export function systemCall<Name extends keyof SystemCalls>(name: Name, ...args: SystemCalls[Name]): number {
  const values: unknown[] = args.map((arg) =>
    typeof arg === 'string' ? Buffer.from(`${arg}\0`, 'latin1') : arg,
  );
  if (meanwhile && MAY_WAIT[name]) values[MAY_WAIT[name]] = meanwhile;
  const result = addon()![name](...values);
  if (result >= 0) return result;
  const code = failureName(-result);
  throw Object.assign(new Error(`${code}: ${name}`), { code, errno: result });
}
