// A pin as a side of a comparison. Its manifest stands for the tree, which need no longer exist.
import { basename } from 'node:path';
import { algorithmOf } from '../../base/algorithms.js';
import { ComposefsError } from '../../base/errors.js';
import { showText } from '../../base/escape.js';
import type { RunOptions } from '../../base/run.js';
import { GUESS_NOTHING } from '../../build/sources/kept-files.js';
import { openReading } from '../../build/sources/reading.js';
import type { SourceTraits } from '../../build/sources/source.js';
import { withFilesMoved } from '../../formats/options/rules.js';
import type { SortedTree } from '../../formats/tree/sorted-tree.js';
import type { DiffResult } from '../diff/types.js';
import { review, type ReviewOptions, type ReviewSide } from '../review.js';
import { flagsOfPin } from './advice.js';
import { settingOfPin, type Pin } from './file.js';
import { withTextsFrom } from './hidden.js';
import { openManifest } from './manifest.js';
import { manifestPathOf, packagesPathOf, pathFromPin } from './paths.js';
import { addedAndRemoved, platformInName } from './platforms.js';

/**
 * The manifest has the data of small files, and the stores may have the rest. The caller closes the reading's `data`.
 */
export async function sideOfPin(
  name: string,
  pin: Pin,
  manifest: { path: string; tree: SortedTree },
  { stores, run }: { stores: readonly string[]; run: RunOptions },
): Promise<ReviewSide> {
  const { digest, formatVersion, options: image } = pin;
  const { tree } = manifest;
  const [hash, packages] = [algorithmOf(digest), packagesPathOf(manifest.path)];
  const traits: SourceTraits = { kind: 'dump', noun: 'a list of digests', hasData: false };
  const source = { name, read: () => Promise.resolve({ traits, tree: () => Promise.resolve(tree) }) };
  const reading = await openReading(source, { image, hash, run }, { stores, wish: GUESS_NOTHING });
  return {
    tree,
    digest,
    hash,
    formatVersion,
    image,
    reading,
    readInventory: async () => (await import('./packages.js')).readPackages(packages, digest, run),
    lackOfInventory: `${showText(packages)} is missing; "cfs pin" writes it, to be committed with the pin`,
  };
}

/** For `diff`, which has nothing to say without the manifest. */
export async function readSideOfPin(
  file: string,
  pin: Pin,
  stores: readonly string[],
  run: RunOptions,
): Promise<ReviewSide> {
  let manifest = await openManifest(file, pin, run);
  // A pin and its manifest may have been copied under other names.
  const renamed = pin.manifest && {
    ...pin.manifest,
    path: basename(manifestPathOf(file, platformInName(pin))),
  };
  if (manifest.state !== 'intact' && renamed && renamed.path !== pin.manifest!.path) {
    const other = await openManifest(file, { ...pin, manifest: renamed }, run);
    if (other.state === 'intact') manifest = other;
  }
  if (manifest.state !== 'intact') {
    const fault = manifest.message ?? 'it was made with --no-manifest';
    const advice = pin.manifest
      ? 'it needs its own manifest beside it'
      : '"cfs check" compares just the digest';
    throw new ComposefsError('INVALID_PIN', `${showText(file)} cannot be compared: ${fault}; ${advice}`, {
      file,
    });
  }
  return sideOfPin(file, pin, { path: manifest.path, tree: (await manifest.tree())! }, { stores, run });
}

/** Compares two sides of which either may be a pin. */
export function reviewPinned(a: ReviewSide, b: ReviewSide, options: ReviewOptions): Promise<DiffResult> {
  return review(
    { ...a, tree: withTextsFrom(a.tree, b.tree) },
    { ...b, tree: withTextsFrom(b.tree, a.tree) },
    options,
  );
}

/** A reviewer must see an option that was added to a pin, since it may leave a path out. */
export function withOptionChanges(diff: DiffResult, ...pins: { file: string; pin: Pin }[]): DiffResult {
  const [before, after] = pins.map(({ file, pin }) =>
    flagsOfPin(
      settingOfPin({ ...pin, options: withFilesMoved(pin.options, (path) => pathFromPin(file, path)) }),
    ),
  );
  const optionChanges = addedAndRemoved(before!, after!);
  return optionChanges ? { ...diff, optionChanges } : diff;
}
