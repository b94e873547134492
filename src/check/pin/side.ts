// A pin as a side of a comparison. Its manifest stands for the tree, which need no longer exist.
import { basename } from 'node:path';
import { algorithmOf } from '../../base/algorithms.js';
import { ComposefsError } from '../../base/errors.js';
import { showText } from '../../base/escape.js';
import type { RunOptions } from '../../base/run.js';
import { layOut } from '../../build/pipeline/lay-out.js';
import { GUESS_NOTHING } from '../../build/sources/kept-files.js';
import { openReading } from '../../build/sources/reading.js';
import type { SourceTraits } from '../../build/sources/source.js';
import { withFilesMoved } from '../../formats/options/rules.js';
import type { SortedTree } from '../../formats/tree/sorted-tree.js';
import type { DiffResult, Reason } from '../diff/types.js';
import { review, type ReviewOptions, type ReviewSide } from '../review.js';
import { flagsOfPin } from './advice.js';
import { settingOfPin, type Pin } from './file.js';
import { hiddenIn, withTextsFrom } from './hidden.js';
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
    manifest: manifest.path,
    readInventory: async () => (await import('./packages.js')).readPackages(packages, digest, run),
    lackOfInventory: `${showText(packages)} does not list them; "cfs pin" writes that file, to be committed with the pin`,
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
      ? `it needs its own manifest, which may be named ${showText(manifestPathOf(file, platformInName(pin)))}`
      : '"cfs check" compares just the digest';
    throw new ComposefsError('INVALID_PIN', `${showText(file)} cannot be compared: ${fault}; ${advice}`, {
      file,
    });
  }
  return sideOfPin(file, pin, { path: manifest.path, tree: (await manifest.tree())! }, { stores, run });
}

/** Why a manifest is not to be trusted, if its tree does not build to the pinned digest. */
async function doubtsOf(side: ReviewSide, { policy }: ReviewOptions): Promise<Reason[]> {
  const { tree, digest, hash, formatVersion, image, manifest, reading } = side;
  const { signal, onWarning } = reading.request.run;
  if (manifest === undefined) return [];
  if (hiddenIn(tree).length > 0) {
    if (policy)
      onWarning?.(
        `${showText(manifest)} hides some texts, so only "cfs check" of its tree proves that it lists that tree`,
      );
    return [];
  }
  // A finished image may have been written in the way of composefs-rs, and pinned without a profile.
  for (const profile of new Set([image.profile, 'composefs-rs' as const])) {
    const laidOut = await layOut(tree, { hash, formatVersion, profile }, { signal });
    if ((await laidOut.digest()) === digest) return [];
  }
  const message = `the manifest ${showText(manifest)} does not build to its pin's digest, so more may differ than it shows`;
  return [{ reason: 'manifest', message }];
}

/** Compares two sides of which either may be a pin. */
export async function reviewPinned(
  a: ReviewSide,
  b: ReviewSide,
  options: ReviewOptions,
): Promise<DiffResult> {
  const left = { ...a, tree: withTextsFrom(a.tree, b.tree) };
  const right = { ...b, tree: withTextsFrom(b.tree, a.tree) };
  const doubts =
    a.digest === b.digest ? [] : [...(await doubtsOf(left, options)), ...(await doubtsOf(right, options))];
  return review(left, right, { ...options, doubts });
}

/** A reviewer must see an option that was added to a pin, since it may leave a path out. No policy allows one. */
export function withOptionChanges(diff: DiffResult, ...pins: { file: string; pin: Pin }[]): DiffResult {
  const [before, after] = pins.map(({ file, pin }) =>
    flagsOfPin(
      settingOfPin({ ...pin, options: withFilesMoved(pin.options, (path) => pathFromPin(file, path)) }),
    ),
  );
  const optionChanges = addedAndRemoved(before!, after!);
  const [from, to] = pins.map(({ pin: { source } }) => (source === null ? [] : [showText(source)]));
  const sourceChanges = addedAndRemoved(from!, to!);
  return {
    ...diff,
    ...(optionChanges && { optionChanges }),
    ...(optionChanges && diff.policy && { policy: { ...diff.policy, ok: false } }),
    ...(sourceChanges && { sourceChanges }),
  };
}
