// Lets the cache stand in for a layer, and reads the layer after all where its files' data turns out to be needed.
import { endianness } from 'node:os';
import { withinFile } from '../../../base/errors.js';
import type { Cache } from '../../cache/cache.js';
import { paced } from '../../../system/process/pace.js';
import { KeptFiles } from '../kept-files.js';
import { rememberFiles } from '../remembered-files.js';
import { noteSkipped, type SkippedParts } from './layer-data.js';
import type { ReadRequest } from '../source.js';
import type { Layer } from '../../../remote/oci/blobs.js';
import { readLayer, StatedMetadata, type LayerEntries, type LayerReading } from './layer-entries.js';
import { readInOrder, type ImageControl, type LayerSteps, type NumberedLayer } from './layer-queue.js';
import { decodeLayer, encodeLayer } from './layer-record.js';
import { isLikeComposefsRs } from '../../../formats/options/image-options.js';

/** To be raised when a layer's record changes, or what reading a layer gives. Older records then go unused. */
const RECORD_VERSION = 1;

type LayerName = Pick<Layer, 'digest' | 'size'>;

/**
 * The size is in the key because a wrong one is an error. A layer with none is named by its plain tar. The few layers
 * that a profile reads otherwise than GNU tar have a record for each way.
 */
function keyOf({ digest, size }: LayerName, { hash, image }: ReadRequest, isReadAlike: boolean): string {
  const way = isReadAlike ? 'any' : isLikeComposefsRs(image) ? 'literal' : 'gnu';
  return `layer ${RECORD_VERSION}${endianness()} ${digest} ${size ?? 'plain'} ${hash} ${way}`;
}

const recordOf = (cache: Cache, layer: LayerName, request: ReadRequest): Buffer | undefined =>
  cache.file.get(keyOf(layer, request, true)) ?? cache.file.get(keyOf(layer, request, false));

/** Even a layer that is remembered may have to be read after all. */
export const isRemembered = (layer: LayerName, request: ReadRequest): boolean =>
  request.cache !== undefined && recordOf(request.cache, layer, request) !== undefined;

/** Undefined if the layer must be read. */
async function recallLayer(
  cache: Cache,
  layer: Layer,
  request: ReadRequest,
): Promise<LayerEntries | undefined> {
  const data = recordOf(cache, layer, request);
  return data && paced(decodeLayer(data, request.image), request.run);
}

/** Reads a layer, and remembers it if all was well, its digest included. */
async function readAndRemember(
  cache: Cache,
  layer: Layer,
  request: ReadRequest,
  reading: LayerReading,
): Promise<LayerEntries> {
  const stated = new StatedMetadata();
  const entries = await readLayer(layer, request, { ...reading, stated });
  if (entries.failure || !stated.isComplete) return entries;
  cache.file.set(keyOf(layer, request, stated.isReadAlike), encodeLayer(entries, stated));
  rememberFiles(cache, request.kept?.knownByName() ?? []);
  return entries;
}

/** The steps that put the cache before the layers of one image. */
export function stepsWithCache(
  cache: Cache,
  request: ReadRequest,
  { name, stop }: ImageControl,
): Pick<LayerSteps, 'isKnown' | 'recall' | 'read'> {
  const { image, hash, run } = request;
  const layers: NumberedLayer[] = [];
  // A later job may have a profile, which reads such files as an SELinux policy.
  const forLater = new KeptFiles({ isByNameOnly: true });
  const skipped: SkippedParts = {
    async *tables() {
      for (const layer of layers) yield (await recallLayer(cache, layer, request))?.table;
    },
    async read(indices, takers, onTable) {
      const take = (_layer: Layer, { table, failure }: LayerEntries): Promise<unknown> => {
        if (failure) throw failure.error;
        return onTable(table);
      };
      const chosen = indices.map((index) => layers[index]!);
      await withinFile(name, () => readInOrder(chosen, { image, hash, run, ...takers }, { take, stop }));
    },
  };
  return {
    isKnown: (layer) =>
      [true, false].some((isReadAlike) => cache.file.has(keyOf(layer, request, isReadAlike))),
    read: (layer, own, reading) =>
      readAndRemember(cache, layer, { ...own, kept: own.kept ?? forLater.another() }, reading),
    async recall(layer) {
      const entries = await recallLayer(cache, layer, request);
      if (entries && layers.push(layer) === 1) noteSkipped(cache, skipped);
      if (entries) request.onSkipped?.(entries.table);
      return entries;
    },
  };
}
