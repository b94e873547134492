// One request and its answer. It uses undici's callbacks, because a stream for each small object would double the cost.
import type { Readable } from 'node:stream';
import type { Dispatcher } from 'undici';
import { timedOut } from './network-failure.js';
import type { Route } from './route.js';
import { SilenceTimer } from './silence-timer.js';
import { TransferError } from './transfer-error.js';

/** The server is made to wait while so many bytes are unread. */
const MAX_UNREAD = 1 << 20;
/** Reading an unwanted body keeps the connection, which is worth this much. */
const MAX_IGNORED = { bytes: 1 << 16, milliseconds: 1000 };
/** An upload goes in pieces of this size, each of which shows that it moves. */
const PIECE = 1 << 17;

export interface HttpRequest {
  method: 'GET' | 'HEAD' | 'POST' | 'PUT' | 'PATCH' | 'DELETE';
  headers?: Record<string, string>;
  /** A stream is given as a function, because each try needs it anew. */
  body?: Buffer | (() => AsyncIterable<Uint8Array>);
  /** The milliseconds that the server may think once it has the whole body, if more than the time-out. */
  patience?: number;
}

export interface ExchangeSetting {
  /** In milliseconds. */
  silenceLimit: number;
  /** Gives the error to report for one of the network. */
  explain(error: Error): Error;
}

type Fields = Record<string, string | string[] | undefined>;

/** The answer's body must be read to its end, left early, or dropped. */
export class Exchange {
  status = 0;
  /** Settles when the status and the headers are there. */
  readonly answered: Promise<void>;
  private fields: Fields = {};
  private readonly unread: Buffer[] = [];
  private unreadBytes = 0;
  private received = 0;
  private isOver = false;
  private failure: Error | undefined;
  private controller: Dispatcher.DispatchController | undefined;
  private wake: (() => void) | undefined;
  private readonly timer: SilenceTimer;

  constructor(
    route: Route,
    readonly url: URL,
    readonly request: HttpRequest,
    setting: ExchangeSetting,
  ) {
    const { method, headers = {}, body, patience = 0 } = request;
    const fail = (error: Error): void => this.end(setting.explain(error));
    this.timer = new SilenceTimer(route, setting.silenceLimit, patience, () => fail(timedOut()));
    this.answered = new Promise((resolve, reject) => {
      this.wake = () => (this.status > 0 ? resolve() : reject(this.failure!));
    });
    // undici takes any iterable, though its types do not say so.
    const upload = typeof body === 'function' ? (this.pieces(body()) as unknown as Readable) : body;
    route.dispatch(
      // undici closes the connection after a HEAD unless told not to, and a push sends many.
      {
        method,
        path: url.pathname + url.search,
        headers,
        body: upload,
        ...(method === 'HEAD' && { reset: false }),
      },
      {
        onRequestStart: (controller) => {
          this.controller = controller;
          if (this.failure) controller.abort(this.failure);
          else this.timer.note(typeof body === 'function' ? 'sending' : patience > 0 ? 'sent' : 'receiving');
        },
        onResponseStart: (_, status, fields) => {
          if (status < 200) return;
          [this.status, this.fields] = [status, fields];
          this.timer.note('receiving');
          this.wake?.();
        },
        onResponseData: (_, chunk) => this.receive(chunk),
        onResponseEnd: () => this.end(),
        onResponseError: (_, error) => {
          this.controller = undefined;
          if (!this.isOver) fail(error);
        },
      },
    );
  }

  /** A header of the answer, by its name in lower case. Several of one name are joined with commas. */
  header(name: string): string | undefined {
    const value = this.fields[name];
    return Array.isArray(value) ? (name === 'location' ? value[0] : value.join(', ')) : value;
  }

  /** The body's length, if it is stated. */
  get length(): number | undefined {
    const text = this.header('content-length');
    return text === undefined ? undefined : parseInt(text);
  }

  /** The next piece of the body, or undefined at its end. What came before a failure is given first. */
  async next(): Promise<Buffer | undefined> {
    while (this.unread.length === 0 && !this.isOver) {
      const arrival = new Promise<void>((resolve) => (this.wake = resolve));
      if (this.controller?.paused) {
        this.timer.note('receiving');
        this.controller.resume();
      }
      await arrival;
    }
    const chunk = this.unread.shift();
    if (!chunk && this.failure) throw this.failure;
    this.unreadBytes -= chunk?.length ?? 0;
    return chunk;
  }

  async *chunks(): AsyncGenerator<Buffer, void> {
    try {
      for (let chunk; (chunk = await this.next());) yield chunk;
    } finally {
      await this.drop();
    }
  }

  /** The whole body, which may have at most `limit` bytes. */
  async read(limit: number): Promise<Buffer> {
    const chunks = [];
    let length = 0;
    for await (const chunk of this.chunks()) {
      if ((length += chunk.length) > limit)
        throw new TransferError(`its answer is larger than the limit of ${limit} bytes`);
      chunks.push(chunk);
    }
    return Buffer.concat(chunks);
  }

  /** Gives up the rest of the body. It never fails. */
  async drop(): Promise<void> {
    if (this.isOver) return;
    const deadline = performance.now() + MAX_IGNORED.milliseconds;
    this.timer.shortenTo(MAX_IGNORED.milliseconds);
    for (let left = MAX_IGNORED.bytes; !this.isOver && left > 0 && performance.now() < deadline;)
      left -= (await this.next().catch(() => undefined))?.length ?? 0;
    this.end(new TransferError('the answer was dropped'));
  }

  private async *pieces(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
    for await (const chunk of chunks)
      for (let at = 0; at < chunk.length; at += PIECE) {
        if (this.status === 0) this.timer.note('sending');
        yield chunk.subarray(at, at + PIECE);
      }
    if (this.status === 0) this.timer.note('sent');
  }

  private receive(chunk: Buffer): void {
    if (this.isOver || chunk.length === 0) return;
    this.unread.push(chunk);
    this.unreadBytes += chunk.length;
    this.received += chunk.length;
    // A pause after the last byte would make the server's own close look like a cut.
    const isFull = this.unreadBytes >= MAX_UNREAD && this.received !== this.length;
    if (isFull) this.controller?.pause();
    // An error page that trickles in is no progress.
    if (this.status < 300) this.timer.note(isFull ? 'held' : 'receiving');
    this.wake?.();
  }

  private end(failure?: Error): void {
    if (this.isOver) return;
    this.isOver = true;
    this.failure = failure;
    this.timer.stop();
    if (failure && this.controller && !this.controller.aborted) this.controller.abort(failure);
    this.wake?.();
  }
}
