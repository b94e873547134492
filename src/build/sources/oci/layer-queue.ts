// Reads layers side by side, and hands them over in order.
import { ComposefsError } from '../../../base/errors.js';
import { sum } from '../../../base/lists.js';
import { inBackground, meter } from '../../../base/run.js';
import { Tasks } from '../../../base/tasks.js';
import { ServerError } from '../../../remote/http/transfer-error.js';
import { BlobError, WrongCopy, type Layer } from '../../../remote/oci/blobs.js';
import { threadsOf } from '../../../system/engine/engine.js';
import { MetadataBytes } from '../archive/metadata-bytes.js';
import type { ReadRequest } from '../source.js';
import { ImageLimitError, sharesOf, type LayerShare } from './image-limits.js';
import type { LayerEntries } from './layer-entries.js';
import { readLayer, type LayerReading } from './read-layer.js';

const MOST_AT_ONCE = 12;
/** A download waits for the network, however few the processors are. */
const DOWNLOADS_AT_ONCE = 4;

/** A layer and its place in the image, from 1. */
export type NumberedLayer = Layer & { number: number };

/** An error about a blob, or about all layers. It explains whatever a layer's entries would do wrong. */
const isBeyondTar = (error: unknown): boolean =>
  error instanceof BlobError || error instanceof ImageLimitError;

/** Names the layer in an error about its tar. */
function inLayer({ number, digest }: NumberedLayer, error: unknown): unknown {
  if (!(error instanceof ComposefsError) || error.code !== 'INVALID_ARCHIVE' || isBeyondTar(error))
    return error;
  return new ComposefsError(
    error.code,
    `layer ${number} (${digest.slice(0, 19)}): ${error.message}`,
    error.details,
  );
}

function layersAtOnce(layers: readonly Layer[], { run }: ReadRequest): number {
  if (run.threads === 1) return 1;
  const threads = threadsOf(run);
  // One more than the threads, since a layer rests while its headers are read.
  const local = threads === 1 ? 1 : Math.min(threads + 1, MOST_AT_ONCE);
  return Math.min(layers.length, Math.max(local, layers[0]?.isRemote ? DOWNLOADS_AT_ONCE : 1));
}

/** Whether our other layers may have caused a failure: by a server's limit, a token for one use, or by descriptors. */
function mayBeCrowding(error: unknown): boolean {
  if (error instanceof ServerError) return error.failure.isTransient || error.failure.facts.status === 401;
  return (
    error instanceof ComposefsError && ['EMFILE', 'ENFILE', 'EAGAIN'].includes(error.details.errno ?? '')
  );
}

/** What the reading of one image gives to those who read its layers. */
export interface ImageControl {
  /** What errors call the image. */
  name: string;
  /** Interrupts the layers that are still being read. */
  stop: () => void;
}

export interface LayerSteps extends Pick<ImageControl, 'stop'> {
  /** Whether `recall` is likely to have the layer, so that it need not be read ahead. */
  isKnown?: (layer: NumberedLayer) => boolean;
  /** Gives a layer's entries without reading it, if it can. */
  recall?: (layer: NumberedLayer) => Promise<LayerEntries | undefined>;
  read?: (layer: NumberedLayer, request: ReadRequest, reading: LayerReading) => Promise<LayerEntries>;
  /** Gets each layer in order. It must throw the failure of one that has that. */
  take: (layer: NumberedLayer, entries: LayerEntries) => Promise<unknown>;
}

const nameOf = ({ digest, size }: Layer): string => `${digest} ${size}`;

class LayerQueue {
  private readonly observe: (bytes: number) => void;
  private readonly atOnce: number;
  private readonly tasks: Tasks;
  private readonly shares: Map<string, LayerShare>;
  /** The layers that are read ahead. One that the image has twice is read once. Undefined if it was not started. */
  private readonly ahead = new Map<string, Promise<LayerEntries | undefined>>();
  /** After a failure no layer starts ahead of its turn. */
  private hasFailed = false;

  constructor(
    private readonly layers: readonly NumberedLayer[],
    private readonly request: ReadRequest,
    private readonly steps: LayerSteps,
  ) {
    const distinct = new Map(layers.map((layer) => [nameOf(layer), layer]));
    const total = sum(distinct.values(), ({ size = NaN }) => size) || undefined;
    const unknown = [...distinct.values()].filter((layer) => !steps.isKnown?.(layer));
    this.observe = meter(request.run, 'read', 'bytes', total);
    this.atOnce = Math.max(1, layersAtOnce(unknown, request));
    this.shares = sharesOf(layers.map(nameOf));
    this.tasks = new Tasks(this.atOnce);
    for (const layer of unknown) this.ahead.set(nameOf(layer), inBackground(this.readAhead(layer)));
  }

  async run(): Promise<void> {
    const lastUses = new Map(this.layers.map((layer) => [nameOf(layer), layer]));
    try {
      for (const layer of this.layers) {
        const entries = await this.entriesOf(layer);
        if (lastUses.get(nameOf(layer)) === layer) this.ahead.delete(nameOf(layer));
        else this.ahead.set(nameOf(layer), Promise.resolve(entries));
        await this.hand(layer, entries);
      }
    } catch (error) {
      this.hasFailed = true;
      this.steps.stop();
      throw error;
    } finally {
      await this.tasks.done();
    }
  }

  private async hand(layer: NumberedLayer, entries: LayerEntries): Promise<void> {
    try {
      const { table, paths, failure } = entries;
      if (failure && isBeyondTar(failure.error)) throw failure.error;
      // A layer from the cache has not been counted yet.
      if (!failure)
        this.shares
          .get(nameOf(layer))!
          .noteEntries(table.count, new MetadataBytes(table).total() + paths.size);
      await this.steps.take(layer, entries);
    } catch (error) {
      throw inLayer(layer, error);
    }
  }

  /** A layer that was not read ahead, or may have failed for its company, is read by itself. */
  private async entriesOf(layer: NumberedLayer): Promise<LayerEntries> {
    const coming = this.ahead.get(nameOf(layer));
    const entries = await (coming ?? this.steps.recall?.(layer));
    if (entries && !coming) this.observe(layer.size ?? 0);
    if (entries && !(this.atOnce > 1 && mayBeCrowding(entries.failure?.error))) return entries;
    await this.tasks.done();
    return this.read(layer, 1);
  }

  private readAhead(layer: NumberedLayer): Promise<LayerEntries | undefined> {
    return new Promise((resolve, reject) =>
      this.tasks.add(async () =>
        this.hasFailed ? resolve(undefined) : this.read(layer, this.atOnce).then(resolve, reject),
      ),
    );
  }

  private async read(layer: NumberedLayer, atOnce: number): Promise<LayerEntries> {
    const { request, observe } = this;
    const share = this.shares.get(nameOf(layer))!;
    let observed = 0;
    const count = (bytes: number): void => {
      observed += bytes;
      observe(bytes);
    };
    const entries = await (this.steps.read ?? readLayer)(layer, request, { observe: count, atOnce, share });
    if (entries.failure?.error instanceof WrongCopy) {
      observe(-observed);
      share.giveBack();
      return this.read(layer, atOnce);
    }
    this.hasFailed ||= entries.failure !== undefined;
    return entries;
  }
}

/** The first error is that of the lowest layer, as if they had been read one by one. */
export const readInOrder = (
  layers: readonly NumberedLayer[],
  request: ReadRequest,
  steps: LayerSteps,
): Promise<void> => new LayerQueue(layers, request, steps).run();
