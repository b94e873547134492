// How a transfer fails, and whether another try may help.
import { ComposefsError } from '../../base/errors.js';

export interface TransferFacts {
  /** Another try may succeed. */
  isTransient?: boolean;
  /** The server will serve again, but later than we wait. */
  asksForLongPause?: boolean;
  /** The HTTP status, if the server refused. */
  status?: number;
  /** A registry's own name for the refusal, such as `DENIED`. */
  code?: string | undefined;
  /** What became of the connection, if the fault lies there. */
  connection?: 'silent' | 'cut' | 'unreachable' | 'not-tls' | 'bad-tls';
}

/** One try at getting or sending something has failed. The message does not name the server. */
export class TransferError extends Error {
  constructor(
    message: string,
    readonly facts: TransferFacts = {},
  ) {
    super(message);
  }

  get isTransient(): boolean {
    return this.facts.isTransient === true;
  }

  /** The failure will pass, though maybe later than we wait. It says nothing of what the server has or allows. */
  get willPass(): boolean {
    return this.isTransient || this.facts.asksForLongPause === true;
  }

  /** The same failure, with more text after its message. */
  adding(text: string): TransferError {
    return new TransferError(this.message + text, this.facts);
  }
}

export const transientError = (message: string): TransferError =>
  new TransferError(message, { isTransient: true });

export const wrongSize = (actual: number | string, size: number): TransferError =>
  new TransferError(`it has ${actual} bytes, and should have ${size}`);

/** Time-outs, rate limits and a server's own failures pass. 501 says that it will never do such a thing. */
export const isTransientStatus = (status: number): boolean =>
  status === 408 || status === 429 || (status >= 500 && status !== 501);

/** A transfer that has failed for good, as the library reports it. */
export class ServerError extends ComposefsError {
  readonly #failure: TransferError;

  constructor({ code, message, details }: ComposefsError, failure: TransferError) {
    super(code, message, details);
    this.#failure = failure;
  }

  get failure(): TransferError {
    return this.#failure;
  }
}
