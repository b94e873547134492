// A thread that compresses. Both libraries are WebAssembly of an exact version, so every machine gets the same bytes.
// They are named only here, which keeps them out of the programs' bundles.
import { asBuffer } from '../../../base/bytes.js';
import { Pool } from '../../../base/pool.js';
import { answerJobs } from '../../../system/process/answer-jobs.js';
import { HIGHEST_LZ4_LEVEL, type CompressedJob, type CompressionJob, type Method } from './job.js';
import { packIntoBlocks, type Lz4Encoder } from './lz4-blocks.js';
import { storedBlocks, withOpenEnd } from './open-deflate.js';

/** Appends one compressed piece to `output`. If it writes whole blocks, it gives the length of the data in each. */
type Packer = (piece: Uint8Array, output: Pool) => Promise<number[]> | undefined;

/** The bytes of the length that numcodecs puts before an lz4 block. */
const LZ4_PREFIX = 4;

/** A prime, so that the samples do not fall on one field of a file's records. */
const SAMPLE_STEP = 13;

/** The lz4 module of numcodecs, whose own types do not resolve under Node's rules. */
interface Lz4Module {
  default: new (acceleration: number) => { encode: Lz4Encoder };
}

/** Whether all values of a byte are about equally common, as in data that is compressed already. */
function looksRandom(data: Uint8Array): boolean {
  const [counts, samples] = [new Uint32Array(256), Math.ceil(data.length / SAMPLE_STEP)];
  for (let at = 0; at < data.length; at += SAMPLE_STEP) counts[data[at]!]!++;
  return 256 * counts.reduce((total, count) => total + count * count, 0) < 1.01 * samples * samples;
}

const PACKERS: Record<Method, (job: CompressionJob) => Promise<Packer>> = {
  async lz4({ level, mostInBlock }) {
    const loaded: unknown = await import('numcodecs/lz4');
    const { default: Lz4 } = loaded as Lz4Module;
    const lz4 = new Lz4(HIGHEST_LZ4_LEVEL + 1 - level);
    const encode: Lz4Encoder = async (data) => (await lz4.encode(data)).subarray(LZ4_PREFIX);
    return (piece, output) => packIntoBlocks(piece, mostInBlock!, encode, output);
  },
  async deflate({ level }) {
    const { deflate } = await import('libdeflate');
    return (piece, output) => {
      const packed = deflate(piece, level);
      // EROFS skips a cluster's leading zeros as padding. Only a stored block of deflate can start with a zero, and it
      // ignores the bit set here (RFC 1951, section 3.2.4).
      packed[0] ||= 8;
      output.addBytes(packed);
    };
  },
  async zlib({ level }) {
    const { zlib } = await import('libdeflate');
    return (piece, output) => void output.addBytes(zlib(piece, level));
  },
  async 'open-deflate'({ level }) {
    const { deflate } = await import('libdeflate');
    return (piece, output) => {
      const parts = looksRandom(piece) ? storedBlocks(piece) : [withOpenEnd(deflate(piece, level))];
      for (const part of parts) output.addBytes(part);
      return undefined;
    };
  },
};

async function compress(job: CompressionJob): Promise<CompressedJob> {
  const pack = await PACKERS[job.method](job);
  const output = new Pool(job.packed ? asBuffer(job.packed) : job.data.length);
  output.size = 0;
  const [packedEnds, blockContents]: [number[], CompressedJob['blockContents']] = [[], []];
  let at = 0;
  for (const length of job.lengths) {
    blockContents.push(await pack(job.data.subarray(at, (at += length)), output));
    packedEnds.push(output.size);
  }
  return { ...job, packed: output.data as Buffer<ArrayBuffer>, packedEnds, blockContents };
}

answerJobs(compress, ({ data, packed }) => [data.buffer, packed.buffer]);
