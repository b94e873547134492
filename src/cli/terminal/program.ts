// How all four programs start and end.
import { isUtf8 } from 'node:buffer';
import { readFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { toBuffer } from '../../base/bytes.js';
import { ComposefsError, invalidOption, orNothing } from '../../base/errors.js';
import { show, showText } from '../../base/escape.js';
import { tell } from './output.js';

const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

/** Refuses an argument that is not UTF-8: Node has replaced its odd bytes, so it would name another file. */
function checkArguments(args: string[]): void {
  if (!args.some((arg) => arg.includes('\ufffd'))) return;
  const raw = orNothing(() => readFileSync('/proc/self/cmdline', 'latin1').split('\0'))?.find(
    (arg) => !isUtf8(toBuffer(arg)),
  );
  if (raw === undefined) return;
  throw invalidOption(
    `the argument "${show(raw)}" is not UTF-8; type a path inside an image with those escapes, and reach any other through a symlink`,
  );
}

/**
 * Ends the process by a signal, so that the caller sees which it was.
 * Node ignores SIGPIPE until a listener has come and gone.
 */
function dieBy(signal: NodeJS.Signals): void {
  process.on(signal, () => undefined).removeAllListeners(signal);
  process.kill(process.pid, signal);
}

/** Hides the PIN of a PKCS #11 URI, which an error repeats if the URI was typed in the wrong place. */
const withoutPin = (text = ''): string => text.replace(/(pin-value=)[^;&?\s]+/gi, '$1***');

function report(name: string, error: unknown): void {
  const [message, stack] = [withoutPin((error as Error).message), withoutPin((error as Error).stack)];
  if (error instanceof ComposefsError) tell(`${name}: ${message}`);
  else if (/allocation failed|out of memory|not enough memory/i.test(message)) tell(`${name}: out of memory`);
  else tell(`${name}: unexpected error: ${showText(message)}; set DEBUG=1 for details`);
  if (process.env.DEBUG) tell(stack);
}

/** Node inflates on a pool of four threads, unless it is told otherwise before the pool's first use. */
function widenThreadPool(): void {
  const threads = Math.min(availableParallelism() + 2, 16);
  if (threads > 4) process.env['UV_THREADPOOL_SIZE'] ??= String(threads);
}

/** Runs `main`, which gives the exit status. A first signal lets it clean up, and a second one does not wait. */
export async function runMain(
  name: string,
  main: (args: string[], signal: AbortSignal) => Promise<number>,
  statusOf: (error: unknown) => number = () => 1,
): Promise<void> {
  widenThreadPool();
  const controller = new AbortController();
  let received: NodeJS.Signals | undefined;
  const interrupt = (signal: NodeJS.Signals): void => {
    if (received) dieBy(signal);
    received = signal;
    controller.abort();
  };
  for (const signal of SIGNALS) process.on(signal, interrupt);

  try {
    const args = process.argv.slice(2);
    checkArguments(args);
    process.exitCode = await main(args, controller.signal);
  } catch (error) {
    process.exitCode = statusOf(error);
    if (error instanceof ComposefsError && error.details.errno === 'EPIPE') received ??= 'SIGPIPE';
    if (!received) report(name, error);
  }
  for (const signal of SIGNALS) process.off(signal, interrupt);
  if (received) dieBy(received);
}
