// Stops with a clear error shortly before memory runs out, because V8 aborts when its heap cannot grow.
import { readFileSync } from 'node:fs';
import type * as V8 from 'node:v8';
import { ComposefsError, orNothing } from '../../base/errors.js';
import { requireHere } from '../here.js';

const MIB = 2 ** 20;
/** A heap smaller than this is near no limit, so the limits are not looked up. */
const SMALL_HEAP = 48 * MIB;
const USABLE_SHARE = 0.85;
/** What the young generation takes of the heap's limit, and what a collection may need for a moment. */
const RESERVE = 64 * MIB;

const numberIn = (file: string, pattern: RegExp): number =>
  Number(pattern.exec(orNothing(() => readFileSync(file, 'latin1')) ?? '')?.[1] ?? NaN);

let calls = 0;
let addressLimit: number | undefined;

/** Throws if the heap or the address space is nearly used up. */
export function checkMemory(): void {
  // node:v8 is slow to load, so a tiny job is spared it. process.memoryUsage is slow at every call.
  if (++calls < 3) return;
  const { used_heap_size: heapUsed, heap_size_limit: heapLimit } = (
    requireHere('node:v8') as typeof V8
  ).getHeapStatistics();
  if (heapUsed < SMALL_HEAP) return;
  const refuse = (limit: string): never => {
    throw new ComposefsError('UNSUPPORTED', `the tree needs more memory than ${limit}`);
  };
  if (heapUsed > Math.max(USABLE_SHARE * (heapLimit - RESERVE), heapLimit / 2)) {
    const mib = Math.round(heapLimit / MIB);
    refuse(`Node's heap limit of ${mib} MiB; NODE_OPTIONS=--max-old-space-size=${2 * mib} doubles that`);
  }
  addressLimit ??= numberIn('/proc/self/limits', /^Max address space +(\d+)/m);
  if (
    addressLimit > 0 &&
    1024 * numberIn('/proc/self/status', /^VmSize:\s+(\d+)/m) > addressLimit - 3 * RESERVE
  )
    refuse(`the ${Math.round(addressLimit / MIB)} MiB of address space that "ulimit -v" allows`);
}
