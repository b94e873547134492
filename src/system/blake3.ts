// BLAKE3 hashes, by WebAssembly where that can run and by plain JavaScript elsewhere.
import type * as Portable from '@noble/hashes/blake3';
import type * as Blake3 from 'blake3';
import { inPortions, type Steps } from '../base/steps.js';
import { requireHere } from './here.js';

/** The most bytes in one update. The library copies each update into WebAssembly memory, which never shrinks. */
const STEP = 1 << 20;

interface Hash {
  update(data: Uint8Array): unknown;
  digest(): Uint8Array;
}

function load(): () => Hash {
  try {
    return (requireHere('blake3') as typeof Blake3).createHash;
  } catch (error) {
    // WebAssembly reserves 10 GiB of address space, which `ulimit -v` may refuse. --jitless has none at all.
    if (!(error instanceof RangeError) && 'WebAssembly' in globalThis) throw error;
    const { blake3 } = requireHere('@noble/hashes/blake3') as typeof Portable;
    return () => blake3.create({});
  }
}

let createHash: (() => Hash) | undefined;

/** The hash of the chunks in hex, as `b3sum` prints it. */
export function* blake3(chunks: Iterable<Buffer>): Steps<string> {
  const hash = (createHash ??= load())();
  yield* inPortions(chunks, STEP, (portion) => hash.update(portion));
  return Buffer.from(hash.digest()).toString('hex');
}
