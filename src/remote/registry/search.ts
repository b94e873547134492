// Asks one place after another for a manifest or a blob, and keeps each one's answer for the error.
import { ComposefsError } from '../../base/errors.js';
import { checkAborted } from '../../base/run.js';
import { askInItsTurn, askLast, mayPassSoon, Rounds } from '../http/asking-order.js';
import type { NetworkOptions } from '../http/options.js';
import { Backoff } from '../http/retry.js';
import { ServerError, TransferError } from '../http/transfer-error.js';
import { reportedAs } from './connect.js';
import type { Place } from './place.js';

/** A place may also fail for its own settings, such as a block or a bad certificate file. */
type PlaceFailure = TransferError | ComposefsError;

export const isAbsence = (error: unknown): error is TransferError =>
  error instanceof TransferError && error.facts.status === 404;

export class Search<Kind extends Place = Place> extends Rounds<Kind, PlaceFailure> {
  /** The places whose data has been handed on since the last `reject`. */
  private readonly senders = new Set<Kind>();
  private wasMixed = false;

  /** `registry` is the place that the image's name stands for. `decider` is the one whose failure gives the error's code. */
  constructor(
    places: readonly Kind[],
    private readonly roles: { registry: Kind; decider: Kind },
    private readonly options: NetworkOptions,
  ) {
    super(places, new Backoff(options));
  }

  get hasSeveralPlaces(): boolean {
    return this.places.length > 1;
  }

  get isAbsent(): boolean {
    return isAbsence(this.failures.get(this.roles.decider));
  }

  /** Each place with its answer, the registry first. */
  get answers(): string {
    const { registry } = this.roles;
    return [...new Set([registry, ...this.places])]
      .map((place) => `${place.name}: ${place.blockNote ?? this.failures.get(place)!.message}`)
      .join('; ');
  }

  /** Throws once no place or no try is left. */
  override async *turns(): AsyncGenerator<Kind, never> {
    yield* super.turns();
    throw this.error();
  }

  /** Gives the result of the first `ask` that succeeds. */
  async first<T>(ask: (place: Kind) => Promise<T>): Promise<T> {
    for (const turns = this.turns(); ;) {
      const { value: place } = await turns.next();
      try {
        const result = await ask(place);
        askInItsTurn(place);
        return result;
      } catch (error) {
        this.noteFailure(place, error);
      }
    }
  }

  noteData(place: Kind): void {
    this.senders.add(place);
    this.backoff.noteProgress();
  }

  /** Records a place's failure, and throws any other error on. Only after "not found", which is cheap, does it keep its turn. */
  noteFailure(place: Kind, error: unknown): void {
    checkAborted(this.options);
    const isFailure =
      error instanceof TransferError || (error instanceof ComposefsError && error.code !== 'ABORTED');
    if (!isFailure) throw error;
    this.failures.set(place, error);
    if (!isAbsence(error)) askLast(place);
  }

  /** The data has proved wrong, so its sender is not asked again. Throws if no place is left. */
  reject(fault: ComposefsError): void {
    const [first, second] = this.senders;
    this.senders.clear();
    if (!first) throw fault;
    // Of several senders, any may be to blame. The first has gone to the back, so one more try usually has a single sender.
    if (second && !this.wasMixed) this.wasMixed = true;
    else this.noteFailure(first, fault);
    if (this.placesLeft.length === 0) throw this.error();
  }

  private error(): ComposefsError {
    const { registry, decider } = this.roles;
    const failure = this.failures.get(decider)!;
    const alone = failure instanceof TransferError ? reportedAs(failure, 'read', registry.name) : failure;
    if (!this.hasSeveralPlaces) return alone;
    const report = new ComposefsError(alone.code, `cannot read ${this.answers}`, {
      file: registry.name,
      ...alone.details,
    });
    // The caller may ask again later if any place may serve then.
    const transfers = [failure, ...this.failures.values()].filter((one) => one instanceof TransferError);
    const cause = transfers.find(mayPassSoon) ?? transfers.find(({ willPass }) => willPass) ?? transfers[0];
    return cause ? new ServerError(report, cause) : report;
  }
}
