// Reads the layers of a base, and chooses those that the new image keeps.
import { createHash } from 'node:crypto';
import { withinFile } from '../../../base/errors.js';
import { sum } from '../../../base/lists.js';
import type { RunOptions } from '../../../base/run.js';
import { forEach, type Steps } from '../../../base/steps.js';
import type { PaxRecords } from '../../../formats/tar/pax.js';
import { SYMLINK, TYPE_MASK } from '../../../formats/tree/metadata.js';
import type { ContainerImage, Layer, StoredLayer } from '../../../remote/oci/blobs.js';
import { paced } from '../../../system/process/pace.js';
import type { LayerEntries } from '../../sources/oci/layer-entries.js';
import { readLayer, StatedMetadata } from '../../sources/oci/read-layer.js';
import { readInOrder, type ImageControl } from '../../sources/oci/layer-queue.js';
import type { ReadRequest } from '../../sources/source.js';
import { layersIn, readConfig, type Step } from './config.js';
import { isSame, itemsOfLayer, parentOf, stacked, weightOf, type Item, type TreeItems } from './items.js';

/** The pax records that every runtime takes in the same way, or passes over. */
const PLAIN_RECORD = /^(path|linkpath|size|[ug]id|[ug]name|[acm]time|hdrcharset|SCHILY\.xattr\..*)$/s;
const ACL_TEXT = 'SCHILY.acl.';
/** A layer goes when what it still gives is this many times less than what it holds in vain. */
const MOSTLY_DEAD = 10;
/** The most dead bytes for each live one. It is below 1, so that an image stays under twice the size of a fresh one. */
const MOST_WASTE = 0.85;

export interface BaseLayer {
  layer: StoredLayer;
  diffId: string;
  step?: Step | undefined;
  /** As it is stored. */
  size: number;
  items: Item[];
}

/** An ACL as text counts only beside its xattr, since runtimes read only that. */
const arePlain = (records: PaxRecords): boolean =>
  [...records.keys()].every(
    (key) =>
      PLAIN_RECORD.test(key) ||
      (key.startsWith(ACL_TEXT) && records.has(key.replace(ACL_TEXT, 'SCHILY.xattr.system.posix_acl_'))),
  );

const isReadAlikeByAll = ({ isReadAlike, isComplete, records, modes }: StatedMetadata): boolean =>
  isReadAlike &&
  isComplete &&
  [...records.keys()].every(arePlain) &&
  modes.every((mode) => (mode & TYPE_MASK) !== SYMLINK || mode === (SYMLINK | 0o777));

/** The layers that can serve another image. All are read and checked, so nothing that the base claims is trusted. */
export async function readBase(
  container: ContainerImage,
  { name, request, stop }: ImageControl & { request: ReadRequest },
): Promise<BaseLayer[]> {
  const config = await readConfig(name, container);
  const facts = withinFile(name, () => layersIn(config, container));
  const measured = new Map<LayerEntries, { size: number; diffId: string }>();
  const usable: BaseLayer[] = [];
  const numbered = container.layers.map((layer, index) => ({ ...layer, number: index + 1 }));
  await withinFile(name, () =>
    readInOrder(numbered, request, {
      stop,
      async read(layer, _request, reading) {
        const stated = new StatedMetadata();
        const [hash, found] = [createHash('sha256'), { size: 0, diffId: '' }];
        const observe = (bytes: number): void => {
          found.size += bytes;
          reading.observe(bytes);
        };
        const read: Layer['read'] = (_, work) =>
          layer.read(observe, async (plain) => {
            const tapped = plain.tapped((chunk) => hash.update(chunk));
            await work(Object.assign(tapped, { isUnpacked: plain.isUnpacked }));
            await tapped.drain();
            found.diffId = `sha256:${hash.digest('hex')}`;
          });
        const entries = await readLayer({ ...layer, read }, request, { ...reading, stated });
        if (isReadAlikeByAll(stated)) measured.set(entries, found);
        return entries;
      },
      async take({ number }, entries) {
        if (entries.failure) throw entries.failure.error;
        const found = measured.get(entries);
        // A layer that comes twice is taken once.
        const items = measured.delete(entries) && (await paced(itemsOfLayer(entries), request.run));
        if (items)
          usable.push({
            layer: container.layers[number - 1]!,
            step: facts[number - 1]!.step,
            ...found!,
            items,
          });
      },
    }),
  );
  return usable;
}

/** What a layer of the base still does for the tree. */
interface Worth {
  base: BaseLayer;
  /** The paths that it gives as the tree has them. */
  paths: string[];
  /** The weight of those and of its whiteouts that still hold, and that of the rest. */
  live: number;
  dead: number;
  /** At least as much as the dead part takes in the stored layer. */
  waste: number;
}

function* worthOf(base: BaseLayer, shown: Map<string, Item>, wanted: TreeItems): Steps<Worth> {
  const worth = { base, paths: [] as string[], live: 0, dead: 0 };
  /** The directories that live items lie in. Any layer with those would list them too. */
  const needed = new Set<string>();
  yield* forEach(base.items.toReversed(), (item) => {
    const { path, row } = item;
    const isLive = row ? shown.get(path) === item && isSame(item, wanted.get(path)) : !wanted.has(path);
    if (isLive && row) worth.paths.push(path);
    if (isLive || needed.has(path)) needed.add(parentOf(path));
    if (isLive || !needed.has(path)) worth[isLive ? 'live' : 'dead'] += weightOf(item);
  });
  return { ...worth, waste: Math.min(base.size, worth.dead) };
}

/**
 * Keeps all layers that it can, within `most` and the limit on waste. What a dropped layer still gave must be written
 * again, so those that give the least go first. `measure` gives the stored size of a layer with just these paths.
 */
export async function chooseLayers(
  layers: readonly BaseLayer[],
  wanted: TreeItems,
  { most, measure }: { most: number; measure: (paths: string[]) => Promise<number> },
  run: RunOptions,
): Promise<BaseLayer[]> {
  const shown = await paced(stacked(layers.map(({ items }) => items)), run);
  const all: Worth[] = [];
  for (const layer of layers) all.push(await paced(worthOf(layer, shown, wanted), run));
  // Unless the base is the tree already, one layer must be left for what has changed.
  const isWhole = shown.size === wanted.size && sum(all, ({ paths }) => paths.length) === wanted.size;
  const kept = all
    .filter(({ live, dead }) => MOSTLY_DEAD * live > dead)
    .sort((a, b) => b.live - a.live)
    .slice(0, isWhole && all.length <= most ? most : most - 1);

  const isTooWasteful = (): boolean =>
    sum(kept, ({ waste }) => waste) > MOST_WASTE * sum(all, ({ base, waste }) => base.size - waste);
  // The first guess of the waste takes no account of compression. Only where that matters is it worth a trial.
  for (const worth of kept.toSorted((a, b) => b.waste - a.waste))
    if (worth.waste > 0 && isTooWasteful())
      worth.waste = Math.max(0, Math.min(worth.waste, worth.base.size - (await measure(worth.paths))));
  kept.sort((a, b) => a.waste / a.base.size - b.waste / b.base.size);
  while (isTooWasteful()) kept.pop();
  return layers.filter((layer) => kept.some(({ base }) => base === layer));
}
