// Decompresses a stream through another program, such as xz. For zstd the program is only the quickest of several ways.
import { spawn } from 'node:child_process';
import { closeSync } from 'node:fs';
import { pipeline } from 'node:stream/promises';
import type { Budget } from '../../base/budget.js';
import { attempt, ComposefsError } from '../../base/errors.js';
import { showText } from '../../base/escape.js';
import type { RunOptions } from '../../base/run.js';
import { addon, systemCall } from '../process/addon.js';
import { ByteStream } from '../streams/byte-stream.js';
import { damagedData } from './damage.js';
import { compressionOf, COMPRESSIONS, type Compression } from './formats.js';
import { LOOK_AHEAD, walkedBytes, type Walk } from './walk.js';
import { checkSpareDescriptors, endingOf, ENGLISH, isInstalled } from '../process/programs.js';

/** What a decompressor takes besides its window. */
const BASE_BYTES = 8 << 20;

/** The bytes of memory to set aside for the stream or frame that starts with `head`, or Infinity if that is unknown. */
const memoryNeeded = (compression: Compression, head: Buffer): number =>
  BASE_BYTES + (COMPRESSIONS[compression].window?.(head) ?? 0);

/** Walks over consecutive streams of one compression. It stops before one that needs more than `memory`. */
function* streamsWithin(compression: Compression, memory: number): Walk {
  const { walk, takesOneStream } = COMPRESSIONS[compression];
  let head = yield walk ? 0 : Infinity;
  while (compressionOf(head) === compression && memoryNeeded(compression, head) <= memory) {
    yield* walk!(head);
    if (takesOneStream) return;
    head = yield 0;
  }
}

/**
 * Makes a pipe, and gives its ends for reading and for writing. Node's own pipes would take each 64 KiB through the
 * main thread.
 */
function widePipe(): [number, number] {
  const ends = systemCall('makePipe');
  return [ends % 2 ** 26, Math.floor(ends / 2 ** 26)];
}

/** Decodes `input` with the compression's program, which is killed when the stream is closed. */
function decode(compression: Compression, input: AsyncIterable<Buffer>, run: RunOptions): ByteStream {
  const { command, withoutProgram } = COMPRESSIONS[compression];
  const [program, ...args] = command;
  if (withoutProgram && !isInstalled(program))
    return ByteStream.from(withoutProgram(ByteStream.from(input), run));
  attempt('run', program, checkSpareDescriptors);
  const pipe = addon() ? attempt('run', program, widePipe) : undefined;
  const child = spawn(program, args, {
    env: { ...process.env, ...ENGLISH },
    stdio: ['pipe', pipe?.[1] ?? 'pipe', 'pipe'],
  });
  if (pipe) closeSync(pipe[1]);
  let complaint = '';
  child.stderr!.on('data', (text: Buffer) => (complaint = (complaint + text.toString()).slice(0, 1000)));
  const ended = new Promise<{ status?: number | null; signal?: string | null; errno?: string }>((resolve) => {
    child.on('error', (error: NodeJS.ErrnoException) => resolve({ errno: error.code }));
    child.on('close', (status, signal) => resolve({ status, signal }));
  });
  let inputError: ComposefsError | undefined;
  const feeding = pipeline(input, child.stdin!).catch((error: unknown) => {
    if (error instanceof ComposefsError) inputError = error;
  });

  const finish = async (): Promise<void> => {
    const { status, signal, errno } = await ended;
    if (errno === 'ENOENT')
      throw new ComposefsError(
        'UNSUPPORTED',
        program === compression
          ? `it is compressed with ${program}, which is not installed`
          : `it is compressed with ${compression}, which needs the program ${program}`,
      );
    if (status === 0) await feeding;
    if (inputError) throw inputError;
    if (status === 0) return;
    const reason = showText(complaint.trim().split('\n')[0] ?? '');
    // A program that was killed, or that says nothing, has not found fault with the data.
    if (!status || reason === '')
      throw new ComposefsError('IO', `cannot decompress it: ${program} ${endingOf(status, signal, errno)}`);
    throw damagedData(compression, reason);
  };
  const output = pipe ? ByteStream.ofPipe(pipe[0], program, run) : ByteStream.from(child.stdout!);
  return output.ending(finish, () => child.kill());
}

/**
 * Decompresses the next streams of `input`, as long as they have that compression. It first waits for its share of
 * `budget`, and leaves a later frame that needs a larger share to the next call.
 */
export async function startDecompressor(
  compression: Compression,
  input: ByteStream,
  run: RunOptions,
  budget?: Budget,
): Promise<ByteStream> {
  const memory = budget ? memoryNeeded(compression, await input.peek(LOOK_AHEAD)) : Infinity;
  const giveBack = await budget?.take(memory);
  try {
    const plain = decode(compression, walkedBytes(input, streamsWithin(compression, memory)), run);
    return giveBack ? plain.ending(() => Promise.resolve(), giveBack) : plain;
  } catch (error) {
    giveBack?.();
    throw error;
  }
}
