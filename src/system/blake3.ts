// BLAKE3 hashes, by WebAssembly where that can run and by plain JavaScript elsewhere.
import type * as Portable from '@noble/hashes/blake3';
import type * as Blake3 from 'blake3';
import type { RunOptions } from '../base/run.js';
import { inPortions } from '../base/steps.js';
import { requireHere } from './here.js';
import { paced } from './process/pace.js';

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
export async function blake3(chunks: Iterable<Buffer>, run: RunOptions): Promise<string> {
  const hash = (createHash ??= load())();
  await paced(
    inPortions(chunks, STEP, (portion) => hash.update(portion)),
    run,
  );
  return Buffer.from(hash.digest()).toString('hex');
}
