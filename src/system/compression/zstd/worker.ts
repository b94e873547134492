// A thread that decompresses one zstd stream with the reference decoder, compiled to WebAssembly.
import { ZstdDecoder } from '@tootallnate/zstd-wasm';
import wasm from '@tootallnate/zstd-wasm/zstd.wasm';
import { Pool } from '../../../base/pool.js';
import { answerJobs } from '../../process/answer-jobs.js';
import type { ZstdDone, ZstdJob } from './job.js';

/** The most bytes in one answer. */
const OUTPUT = 2 << 20;
/** The decoder unpacks all that it is given, and four bytes can stand for 128 KiB. So one push gives at most 16 MiB. */
const PUSH = 512;

let unread: Uint8Array = new Uint8Array();
/** The decoder's output, of which the first `sent` bytes have gone out in answers. */
const plain = new Pool(2 * OUTPUT);
let sent = 0;

/** Starts `plain` afresh with enough for an answer, or with what input there is. Gives zstd's error code if that fails. */
function refill(decoder: ZstdDecoder): number | undefined {
  plain.size = sent = 0;
  try {
    for (; unread.length > 0 && plain.size < OUTPUT / 2; unread = unread.subarray(PUSH))
      decoder.push(unread.subarray(0, PUSH), (bytes) => plain.addBytes(bytes));
    return undefined;
  } catch (error) {
    const code = /\(code -(\d+)\)$/.exec((error as Error).message)?.[1];
    if (code === undefined) throw error;
    return Number(code);
  }
}

function decode(decoder: ZstdDecoder, { input }: ZstdJob): ZstdDone {
  unread = input ?? unread;
  const failure = sent === plain.size ? refill(decoder) : undefined;
  const output = new Uint8Array(plain.data.subarray(sent, Math.min(plain.size, sent + OUTPUT)));
  sent += output.length;
  return { output, isHungry: unread.length === 0 && sent === plain.size, failure };
}

const loading = ZstdDecoder.create(wasm);
answerJobs(
  async (job: ZstdJob) => decode(await loading, job),
  ({ output }) => [output.buffer as ArrayBuffer],
);
