// A thread that compresses. Both libraries are WebAssembly of an exact version, so every machine gets the same bytes.
import { parentPort } from 'node:worker_threads';
import { BLOCK } from '../../../base/algorithms.js';
import { roundUp } from '../../../base/bytes.js';
import { sum } from '../../../base/lists.js';
import { LEVELS, type Done, type Job } from './job.js';
import { packIntoBlocks, type Lz4Encoder } from './lz4-blocks.js';

/** The bytes of the length that numcodecs puts before an lz4 block. */
const LZ4_PREFIX = 4;

/** The lz4 codec of numcodecs, whose own types do not resolve under Node's rules. */
type Lz4Codec = new (acceleration: number) => { encode(data: Uint8Array): Promise<Uint8Array> };

/** A copy with room for more than `length` bytes. Data that cannot shrink grows a little when it is compressed. */
function grown(data: Uint8Array, length: number): Uint8Array<ArrayBuffer> {
  const larger = new Uint8Array(length + (length >> 3));
  larger.set(data);
  return larger;
}

/** Compresses each piece as one, with deflate or zlib. */
async function deflateJob(job: Job, method: 'deflate' | 'zlib'): Promise<Done> {
  const compress = (await import('libdeflate'))[method];
  const packedLengths = [];
  let packed = job.packed ?? new Uint8Array(job.data.length);
  let [at, end] = [0, 0];
  for (const length of job.lengths) {
    const piece = compress(job.data.subarray(at, (at += length)), job.level);
    if (end + piece.length > packed.length) packed = grown(packed, end + piece.length);
    packed.set(piece, end);
    end += piece.length;
    packedLengths.push(piece.length);
  }
  return { ...job, packed, packedLengths, blockContents: [] };
}

/** Turns each piece into whole blocks of lz4. */
async function lz4Job(job: Job): Promise<Done> {
  const loaded: unknown = await import('numcodecs/lz4');
  const codec = new (loaded as { default: Lz4Codec }).default(LEVELS.lz4.most + 1 - job.level);
  const encode: Lz4Encoder = async (data) => (await codec.encode(data)).subarray(LZ4_PREFIX);
  const room = sum(job.lengths, (length) => roundUp(length, BLOCK));
  const packed = job.packed && job.packed.length >= room ? job.packed : grown(new Uint8Array(), room);
  const blockContents = [];
  let [at, end] = [0, 0];
  for (const length of job.lengths) {
    const piece = job.data.subarray(at, (at += length));
    const contents = await packIntoBlocks(piece, job.mostInBlock!, encode, packed.subarray(end));
    blockContents.push(contents);
    end += contents.length * BLOCK;
  }
  return { ...job, packed, packedLengths: blockContents.map(({ length }) => length * BLOCK), blockContents };
}

async function compressJob(job: Job): Promise<void> {
  const done = await (job.method === 'lz4' ? lz4Job(job) : deflateJob(job, job.method));
  parentPort!.postMessage(done, [done.data.buffer, done.packed.buffer]);
}

let last = Promise.resolve();
parentPort!.on('message', (job: Job) => void (last = last.then(() => compressJob(job))));
