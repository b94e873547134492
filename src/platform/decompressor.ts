// Decompresses a stream through another program, such as xz. For zstd the program is only the quickest of several ways.
import { spawn } from 'node:child_process';
import { closeSync } from 'node:fs';
import { pipeline } from 'node:stream/promises';
import { attempt, ComposefsError } from '../base/errors.js';
import { showText } from '../base/escape.js';
import type { RunOptions } from '../base/run.js';
import { addon, systemCall } from './addon.js';
import { ByteStream } from './byte-stream.js';
import { checkSpareDescriptors, endingOf, ENGLISH, isInstalled } from './programs.js';

// zstd refuses long windows unless it is told that they are welcome.
const COMMANDS = {
  zstd: ['zstd', '-dcq', '--long=31'],
  xz: ['xz', '-dcq', '-T0'],
  lzma: ['xz', '-dcq', '--format=lzma'],
  bzip2: ['bzip2', '-dc'],
  lz4: ['lz4', '-dc'],
  lzip: ['lzip', '-dc'],
  lzop: ['lzop', '-dc'],
  compress: ['gzip', '-dc'],
} as const;

export type Compression = keyof typeof COMMANDS;

/** What a decompressor takes besides its window. */
const BASE_BYTES = 8 << 20;

/**
 * The bytes of memory that the program will take for this stream, or Infinity if its start does not say. For zstd, see
 * https://www.rfc-editor.org/rfc/rfc8878#name-frame-header
 */
export async function memoryNeeded(compression: Compression, input: ByteStream): Promise<number> {
  if (['xz', 'lzma', 'lzip'].includes(compression)) return Infinity;
  if (compression !== 'zstd') return BASE_BYTES;
  const head = Buffer.concat([await input.peek(18)], 18);
  const [flags, window] = [head[4]!, head[5]!];
  if (head[0] !== 0x28) return Infinity;
  const isOneSegment = (flags & 0x20) !== 0;
  if (!isOneSegment) return BASE_BYTES + 2 ** (10 + (window >> 3)) * (1 + (window & 7) / 8);
  // The window is then the content's size, which follows the dictionary's id. Under 64 KiB it has fewer than 4 bytes.
  const sizeAt = 5 + [0, 1, 2, 4][flags & 3]!;
  return BASE_BYTES + [0, 0, head.readUInt32LE(sizeAt), Infinity][flags >> 6]!;
}

/**
 * Makes a pipe, and gives its ends for reading and for writing. Node's own pipes would take each 64 KiB through the
 * main thread.
 */
function widePipe(): [number, number] {
  const ends = systemCall('makePipe');
  return [ends % 2 ** 26, Math.floor(ends / 2 ** 26)];
}

async function* withoutProgram(input: ByteStream, run: RunOptions): AsyncGenerator<Buffer> {
  yield* (await import('./zstd/decoder.js')).unpackZstd(input, run);
}

/** The decompressed bytes of `input`. The program runs beside us, and ends when the stream is closed. */
export function startDecompressor(compression: Compression, input: ByteStream, run: RunOptions): ByteStream {
  const [program, ...args] = COMMANDS[compression];
  if (compression === 'zstd' && !isInstalled(program)) return ByteStream.from(withoutProgram(input, run));
  const pipe = attempt('run', program, () => (checkSpareDescriptors(), addon() ? widePipe() : undefined));
  // A program that reads the file itself saves us two copies, but then there is no progress to show.
  const file = run.onProgress ? undefined : input.wholeFile;
  const child = spawn(program, args, {
    env: { ...process.env, ...ENGLISH },
    stdio: [file ?? 'pipe', pipe?.[1] ?? 'pipe', 'pipe'],
  });
  if (pipe) closeSync(pipe[1]);
  let complaint = '';
  child.stderr!.on('data', (text: Buffer) => (complaint = (complaint + text.toString()).slice(0, 1000)));
  const ended = new Promise<{ status?: number | null; signal?: string | null; errno?: string }>((resolve) => {
    child.on('error', (error: NodeJS.ErrnoException) => resolve({ errno: error.code }));
    child.on('close', (status, signal) => resolve({ status, signal }));
  });
  let inputError: ComposefsError | undefined;
  const feeding = (child.stdin ? pipeline(input.chunks(), child.stdin) : Promise.resolve()).catch(
    (error: unknown) => {
      if (error instanceof ComposefsError) inputError = error;
    },
  );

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
    throw new ComposefsError(
      'INVALID_ARCHIVE',
      `the ${compression} data is damaged or truncated (${reason})`,
    );
  };
  const output = pipe ? ByteStream.ofPipe(pipe[0], program, run) : ByteStream.from(child.stdout!);
  return output.ending(finish, () => child.kill());
}
