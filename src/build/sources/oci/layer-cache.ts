// Lets the cache stand in for a layer, and reads the layer after all where its files' data turns out to be needed.
import { endianness } from 'node:os';
import { isLikeComposefsRs, PROFILES } from '../../../formats/options/profiles.js';
import type { Layer } from '../../../remote/oci/blobs.js';
import { paced } from '../../../system/process/pace.js';
import type { Cache } from '../../cache/cache.js';
import { GUESS_NOTHING, KeptFiles, type Wish } from '../kept-files.js';
import type { ReadRequest } from '../source.js';
import { digestsIn, type LayerData } from './layer-data.js';
import type { LayerEntries } from './layer-entries.js';
import { readLayer, StatedMetadata, type LayerReading } from './read-layer.js';
import type { LayerSteps } from './layer-queue.js';
import { decodeLayer, encodeLayer } from './layer-record.js';

/** To be raised when a layer's record changes, or what reading a layer gives. Older records then go unused. */
const RECORD_VERSION = 1;

/** A later job may have a profile, which reads such files as an SELinux policy. So the cache keeps those too. */
const READ_BY_PROFILES = new RegExp(
  Object.values(PROFILES)
    .flatMap(({ reads }) => reads?.source ?? [])
    .join('|'),
);
const FOR_LATER: Wish = ({ path, size }, { inMemory }) =>
  inMemory + size <= 16 << 20 && READ_BY_PROFILES.test(path) && 'memory';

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
  for (const [digest, data] of request.kept!.matching(READ_BY_PROFILES)) cache.rememberFile(digest, data);
  return entries;
}

/** The steps that put the cache before the layers of one image. */
export function stepsWithCache(
  cache: Cache,
  request: ReadRequest,
  data: LayerData,
): Pick<LayerSteps, 'isKnown' | 'recall' | 'read'> {
  const { file } = cache;
  const kept = request.kept ?? new KeptFiles(GUESS_NOTHING);
  kept.widen(FOR_LATER);
  return {
    isKnown: (layer) => [true, false].some((isReadAlike) => file.has(keyOf(layer, request, isReadAlike))),
    read: (layer, own, reading) => readAndRemember(cache, layer, { ...own, kept }, reading),
    async recall(layer) {
      const entries = await recallLayer(cache, layer, request);
      const digests = async (): Promise<Iterable<string> | undefined> => {
        const again = await recallLayer(cache, layer, request);
        return again && digestsIn(again.table, request.hash);
      };
      if (entries) data.noteSkipped(layer, entries.table, digests);
      return entries;
    },
  };
}
