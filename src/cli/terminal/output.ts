// Writes to standard output and standard error, and tells what they are connected to.
import { fstatSync, statSync, writeSync } from 'node:fs';
import type * as Tty from 'node:tty';
import { errnoOf, invalidOption, ioError, orNothing } from '../../base/errors.js';
import { batches } from '../../base/lists.js';
import { inBackground, type RunOptions } from '../../base/run.js';
import { parseReference } from '../../formats/input/container-name.js';
import { writeAll } from '../../system/streams/descriptors.js';
import { requireHere } from '../../system/here.js';

/** Whether `fd` is a terminal. node:tty brings all of node:net with it, so it is loaded only for a device. */
export const isTerminal = (fd: number): boolean =>
  orNothing(() => fstatSync(fd).isCharacterDevice()) === true &&
  (requireHere('node:tty') as typeof Tty).isatty(fd);

/** Whether `path` is `-` or the file that standard output goes to. A device such as /dev/null does not count. */
export function isStandardOutput(path: string): boolean {
  const [file, out] = [orNothing(() => statSync(path)), orNothing(() => fstatSync(1))];
  const isNull = file?.isCharacterDevice() && !isTerminal(1);
  return path === '-' || (file !== undefined && !isNull && file.ino === out?.ino && file.dev === out.dev);
}

/** Throws if binary output to `path` would reach a terminal. */
export function refuseTerminal(path: string): void {
  if (isStandardOutput(path) && isTerminal(1))
    throw invalidOption('standard output is a terminal; name a file, or redirect it');
}

/** Whether an output, which may be an OCI archive, goes to standard output. Nothing else may go there then. */
export function claimsStandardOutput(output: string, isJson: boolean | undefined): boolean {
  const reference = parseReference(output);
  const path = reference?.transport === 'oci-archive' ? reference.path : output;
  if (!isStandardOutput(path)) return false;
  refuseTerminal(path);
  if (isJson) throw invalidOption('--json needs standard output, where the output is to go');
  return true;
}

/** Writes to standard output. It stops quietly when the reader has gone. */
export async function printChunks(
  chunks: Iterable<Uint8Array> | AsyncIterable<Uint8Array>,
  run: RunOptions,
): Promise<void> {
  const write = async (chunk: Uint8Array): Promise<boolean> => {
    try {
      await writeAll(1, chunk, run);
      return true;
    } catch (error) {
      if (errnoOf(error) === 'EPIPE' || errnoOf(error) === 'ECONNRESET') return false;
      throw ioError('write', 'standard output', errnoOf(error));
    }
  };
  // The next chunk is made while the last is written.
  let isOpen = Promise.resolve(true);
  try {
    for await (const chunk of chunks) {
      if (!(await isOpen)) return;
      isOpen = inBackground(write(chunk));
    }
  } finally {
    await isOpen;
  }
}

function* textChunks(lines: Iterable<string>): Generator<Buffer> {
  for (const batch of batches(lines, 1000)) yield Buffer.from(`${batch.join('\n')}\n`);
}

export const printLines = (lines: Iterable<string>, run: RunOptions): Promise<void> =>
  printChunks(textChunks(lines), run);

/** Prints a line on standard error. A failure to write it is ignored, since that is no reason to stop. */
export function tell(message: string): void {
  const data = Buffer.from(`${message}\n`);
  for (let at = 0; at < data.length;) {
    try {
      at += writeSync(2, data, at);
    } catch (error) {
      if (errnoOf(error) !== 'EAGAIN') return;
    }
  }
}

const COLOURS = { red: 31, green: 32, yellow: 33 };
let usesColour: boolean | undefined;

/** Colours text for standard output, if that is a terminal and NO_COLOR is unset (https://no-color.org). */
export function paint(colour: keyof typeof COLOURS, text: string): string {
  usesColour ??= !process.env.NO_COLOR && process.env.TERM !== 'dumb' && isTerminal(1);
  return usesColour ? `\x1b[${COLOURS[colour]}m${text}\x1b[0m` : text;
}
