// Finds the one image that a platform chooses, by the rules for an OCI index.
import * as v from 'valibot';
import { ComposefsError } from '../../../base/errors.js';
import { showText } from '../../../base/escape.js';
import type { RunOptions } from '../../../base/run.js';
import {
  findBlob,
  isKnownDigest,
  jsonReader,
  missingBlob,
  ociError,
  readJson,
  type Blobs,
} from '../../../remote/oci/blobs.js';
import {
  CONFIG_TYPES,
  Index,
  isIndexType,
  Manifest,
  MANIFEST_TYPES,
  Platform,
  TAG_KEY,
  type Descriptor,
} from '../../../remote/oci/documents.js';
import { listed } from '../../../remote/oci/tags.js';
import { bestFor, nameOf, parsePlatform, usualNameOf } from './platform.js';

const MAX_INDEXES = 100;

interface Candidate {
  descriptor: Descriptor;
  /** The entry at the top that it came from. */
  root: Descriptor;
  platform: Platform;
  manifest?: Manifest;
}

export interface ChosenImage {
  manifest: Manifest;
  /** Set if it took part in the choice, so that a pin can record it. */
  platform?: string;
  otherPlatforms: string[];
}

async function find<T>(
  blobs: Blobs,
  blob: Descriptor,
  schema: v.GenericSchema<unknown, T>,
): Promise<T | undefined> {
  return (await findBlob(blobs, blob, jsonReader(`the blob ${blob.digest}`, schema)))?.result;
}

/** In the order of the indexes. An index may be absent, as any blob may. */
async function expandIndexes(
  blobs: Blobs,
  roots: Descriptor[],
  absent: Descriptor[],
): Promise<Omit<Candidate, 'platform'>[]> {
  const waiting = roots.map((root) => ({ descriptor: root, root })).reverse();
  const found = new Map<string, Omit<Candidate, 'platform'>>();
  for (let next, indexes = 0; (next = waiting.pop());) {
    const { descriptor, root } = next;
    if (isIndexType(descriptor.mediaType) && isKnownDigest(descriptor.digest)) {
      if (++indexes > MAX_INDEXES) throw ociError(`it nests more than the limit of ${MAX_INDEXES} indexes`);
      const index = await find(blobs, descriptor, Index);
      if (!index) absent.push(descriptor);
      for (const inner of index?.manifests.reverse() ?? []) waiting.push({ descriptor: inner, root });
    }
    // The platform "unknown" marks an attestation. One image may be listed for several platforms.
    else if (descriptor.platform?.os !== 'unknown') {
      const key = `${descriptor.digest} ${descriptor.platform && nameOf(descriptor.platform)}`;
      if (!found.has(key)) found.set(key, next);
    }
  }
  return [...found.values()];
}

/** Those that pass, or all if none does. */
const preferring = <T>(items: T[], test: (item: T) => boolean): T[] =>
  items.some(test) ? items.filter(test) : items;

const isArtifactType = (type: string): boolean => type !== '' && !CONFIG_TYPES.includes(type);
const isArtifact = ({ manifest }: Candidate): boolean =>
  manifest !== undefined &&
  (isArtifactType(manifest.artifactType) || isArtifactType(manifest.config.mediaType));

async function withPlatforms(
  blobs: Blobs,
  entries: Omit<Candidate, 'platform'>[],
  absent: Descriptor[],
): Promise<Candidate[]> {
  const isKnown = ({ descriptor: { mediaType, digest } }: (typeof entries)[number]): boolean =>
    (mediaType === '' || MANIFEST_TYPES.includes(mediaType)) && isKnownDigest(digest);
  const candidates: Candidate[] = [];
  for (const entry of preferring(
    preferring(entries, isKnown),
    ({ descriptor }) => !isArtifactType(descriptor.artifactType),
  )) {
    const { platform } = entry.descriptor;
    const manifest = platform ? undefined : await find(blobs, entry.descriptor, Manifest);
    const candidate = { ...entry, manifest, platform: platform ?? v.parse(Platform, {}) };
    // An artifact's configuration need not be JSON.
    if (manifest && (!isArtifact(candidate) || entries.length === 1))
      candidate.platform = await readJson(blobs, manifest.config, Platform);
    if (platform || manifest) candidates.push(candidate);
    else absent.push(entry.descriptor);
  }
  return preferring(candidates, (candidate) => !isArtifact(candidate));
}

/** Entries of a layout that nothing ties together are separate images, and not a list of choices. */
function areUnrelated([first, ...others]: Candidate[]): boolean {
  const differ = ({ root, descriptor }: Candidate): boolean =>
    root !== first!.root &&
    descriptor.digest !== first!.descriptor.digest &&
    (root.annotations[TAG_KEY] !== first!.root.annotations[TAG_KEY] ||
      (!root.annotations[TAG_KEY] && !root.platform));
  return others.some(differ);
}

const namesForLinux = (candidates: Candidate[]): string[] =>
  [
    ...new Set(candidates.flatMap(({ platform }) => (platform.os === 'linux' ? usualNameOf(platform) : []))),
  ].sort();

/** The platforms for Linux that have an image. */
export async function platformsAmong(blobs: Blobs, roots: Descriptor[], run: RunOptions): Promise<string[]> {
  const absent: Descriptor[] = [];
  const candidates = await withPlatforms(blobs, await expandIndexes(blobs, roots, absent), absent);
  if (absent[0]) throw missingBlob(blobs, absent[0]);
  const names = namesForLinux(candidates);
  for (const name of names) {
    const twins = candidates.filter(({ platform }) => usualNameOf(platform) === name);
    // One image may be listed twice, with its layers compressed in two ways.
    const configs = new Set<unknown>();
    for (const { descriptor } of twins.length > 1 ? twins : [])
      configs.add((await find(blobs, descriptor, Manifest))?.config.digest);
    if (configs.size > 1)
      run.onWarning?.(
        `the index has ${configs.size} images for ${showText(name)}, and a pin holds only one of them`,
      );
  }
  return names;
}

export async function chooseImage(
  blobs: Blobs,
  roots: Descriptor[],
  givenPlatform: string | undefined,
): Promise<ChosenImage> {
  const wanted = parsePlatform(givenPlatform);
  const absent: Descriptor[] = [];
  const entries = await expandIndexes(blobs, roots, absent);
  const candidates = await withPlatforms(blobs, entries, absent);
  if (candidates.length === 0)
    throw absent[0] ? missingBlob(blobs, absent[0]) : ociError('it holds no image');
  const distinct = (some: { descriptor: Descriptor }[]): number =>
    new Set(some.map(({ descriptor }) => descriptor.digest)).size;
  const hadChoice = givenPlatform !== undefined || distinct(entries) > 1;
  const best = hadChoice ? bestFor(wanted, candidates) : [];
  const isAlone = givenPlatform === undefined && distinct(candidates) === 1 && absent.length === 0;
  const matches = best.length === 0 && isAlone ? candidates.slice(0, 1) : best;
  const refusal = (fault: string): ComposefsError => new ComposefsError('NOT_FOUND', fault);
  if (areUnrelated(matches))
    throw refusal(
      `it has several images for ${showText(nameOf(wanted))}; choose one by a tag, or by its number, as in oci:PATH:@0`,
    );

  for (const match of matches) {
    match.manifest ??= await find(blobs, match.descriptor, Manifest);
    if (!match.manifest || (isArtifact(match) && match !== matches.at(-1))) continue;
    await readJson(blobs, match.manifest.config, v.unknown());
    return {
      manifest: match.manifest,
      platform: best.length > 0 ? (givenPlatform ?? nameOf(wanted)) : undefined,
      otherPlatforms: namesForLinux(candidates).filter((name) => name !== usualNameOf(match.platform)),
    };
  }
  const others = candidates.filter((candidate) => !matches.includes(candidate));
  if (others.length === 0) throw missingBlob(blobs, matches[0]!.descriptor);
  const fault =
    matches.length > 0
      ? `the image for ${showText(nameOf(wanted))} is missing from ${blobs.place}`
      : `it has no image for ${showText(nameOf(wanted))}`;
  throw refusal(
    `${fault}; choose with --platform or a tag. The platforms are: ${listed(others.map(({ platform }) => nameOf(platform)))}`,
  );
}
