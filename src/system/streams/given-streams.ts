// The buffers and streams that a program gives in place of a path.
import type * as Stream from 'node:stream';
import { fileURLToPath } from 'node:url';
import { ComposefsError, invalidOption } from '../../base/errors.js';
import { abortable, type RunOptions } from '../../base/run.js';
import { requireHere } from '../here.js';

const STEP = 1 << 20;

/** Input as a buffer or a stream. Node's readable streams and those of the web are async iterables. */
export type GivenBytes = Uint8Array | AsyncIterable<Uint8Array>;

/**
 * Where to write: a path, a file URL or a stream. A stream is ended when all has been written, and destroyed on a
 * failure.
 */
export type Output = string | URL | Stream.Writable | WritableStream<Uint8Array>;

export const isGivenBytes = (value: unknown): value is GivenBytes =>
  value instanceof Uint8Array ||
  (typeof value === 'object' && value !== null && Symbol.asyncIterator in value);

export const isGivenSink = (value: unknown): value is Exclude<Output, string | URL> =>
  typeof value === 'object' &&
  value !== null &&
  ('getWriter' in value || ('write' in value && 'destroy' in value));

/** Turns a file URL into its path, and leaves any other value as it is. */
export function withoutUrl<Other>(value: Other | URL): Other | string {
  if (!(value instanceof URL)) return value;
  try {
    return fileURLToPath(value);
  } catch {
    throw invalidOption('a URL must name a file on this machine');
  }
}

const isNodeStream = (value: unknown): value is Stream.Readable | Stream.Writable =>
  typeof value === 'object' && value !== null && 'destroy' in value && 'on' in value;

const isWebStream = (value: unknown): value is ReadableStream<Uint8Array> | WritableStream<Uint8Array> =>
  typeof value === 'object' && value !== null && ('getReader' in value || 'getWriter' in value);

/**
 * Listens to a given stream's errors from the start. One that fails before it is used must reject the call when it is,
 * and not end the process now.
 */
export function takeOver(value: unknown): void {
  if (isNodeStream(value)) value.on('error', () => undefined);
  else if (isWebStream(value) && value.locked)
    throw invalidOption('the stream is locked, because something else uses it');
}

/** Destroys a given stream, so that whoever is at its other end does not wait for ever. */
export function giveUp(value: unknown, reason: unknown): void {
  if (isNodeStream(value)) value.on('error', () => undefined).destroy(reason as Error | undefined);
  else if (isWebStream(value))
    ('cancel' in value ? value.cancel(reason) : value.abort(reason)).catch(() => undefined);
}

/**
 * Reads any given bytes, with a `stop` that acts at once. An iterator's own `return` would wait behind a read that
 * has stalled.
 */
function readerOf(given: GivenBytes): { next: () => Promise<IteratorResult<unknown>>; stop: () => unknown } {
  if (isWebStream(given) && 'getReader' in given) {
    const reader = given.getReader();
    return { next: () => reader.read(), stop: () => reader.cancel().finally(() => reader.releaseLock()) };
  }
  const iterator = given instanceof Uint8Array ? [given].values() : given[Symbol.asyncIterator]();
  let isDone = false;
  return {
    async next() {
      const step = await iterator.next();
      isDone = step.done === true;
      return step;
    },
    stop() {
      if (!isDone) giveUp(given, undefined);
      return iterator.return?.();
    },
  };
}

const failureOf = (action: string, error: unknown): Error =>
  error instanceof ComposefsError
    ? error
    : Object.assign(
        new ComposefsError(
          'IO',
          `cannot ${action} the stream: ${String((error as Error | undefined)?.message ?? error)}`,
        ),
        { cause: error },
      );

/** The given bytes in chunks. Each is a copy, because a stream may use its memory again. */
export async function* chunksOf(given: GivenBytes, run: RunOptions): AsyncGenerator<Buffer> {
  const { next, stop } = readerOf(given);
  try {
    for (;;) {
      const step = await abortable(next(), run);
      if (step.done) return;
      if (!(step.value instanceof Uint8Array))
        throw invalidOption('a stream must give bytes, so set no encoding on it');
      for (let at = 0; at < step.value.length; at += STEP)
        yield Buffer.from(step.value.subarray(at, at + STEP));
    }
  } catch (error) {
    throw failureOf('read', error);
  } finally {
    // Not awaited, because a stalled stream would never answer.
    void Promise.resolve(stop()).catch(() => undefined);
  }
}

/** A writable stream of Node or the web that a program gave as the output. */
export class Sink {
  private readonly stream: Stream.Writable;
  private readonly finished: Promise<void>;
  private failWrite: ((error: Error) => void) | undefined;

  constructor(
    given: Exclude<Output, string | URL>,
    private readonly run: RunOptions,
  ) {
    const { Writable, promises } = requireHere('node:stream') as typeof Stream;
    this.stream = 'getWriter' in given ? Writable.fromWeb(given) : given;
    this.finished = promises.finished(this.stream, { readable: false });
    // A stream that is destroyed may never call a write back.
    this.finished.catch((error: Error) => this.failWrite?.(error));
  }

  write(data: Uint8Array): Promise<void> {
    return this.waitFor(
      new Promise((resolve, reject) => {
        this.failWrite = reject;
        this.stream.write(Buffer.from(data), (error) =>
          error ? reject(this.stream.errored ?? error) : resolve(),
        );
      }),
    );
  }

  end(): Promise<void> {
    this.stream.end();
    return this.waitFor(this.finished);
  }

  /** Destroys the stream unless it has finished, so that its reader does not take a part for the whole. */
  fail(): void {
    if (!this.stream.writableFinished)
      this.stream.destroy(new ComposefsError('IO', 'the output is incomplete'));
  }

  private waitFor(work: Promise<void>): Promise<void> {
    return abortable(work, this.run).catch((error: unknown) => Promise.reject(failureOf('write to', error)));
  }
}

/** Runs `work` with the output as a path, or as a sink that fails if `work` does. */
export async function withOutput<T>(
  output: Output,
  run: RunOptions,
  work: (output: string | Sink) => Promise<T>,
): Promise<T> {
  if (!isGivenSink(output)) return work(withoutUrl(output));
  const sink = new Sink(output, run);
  try {
    return await work(sink);
  } finally {
    sink.fail();
  }
}
