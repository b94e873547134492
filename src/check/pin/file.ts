// The pin file's format. What one release has written, every later one must read.
import * as v from 'valibot';
import { algorithmOf } from '../../base/algorithms.js';
import { ComposefsError, withinFile } from '../../base/errors.js';
import { shellWord } from '../../base/escape.js';
import { checkShape, MAX_JSON_SIZE, parseJson } from '../../base/json.js';
import type { RunOptions } from '../../base/run.js';
import { conflictLine, decodeSavedText } from '../../base/text.js';
import { checkImageOptions } from '../../build/pipeline/check-options.js';
import type { Declaration } from '../../formats/options/declaration.js';
import { IMAGE_OPTIONS, type ImageOptions } from '../../formats/options/image-options.js';
import { profileOf } from '../../formats/options/profiles.js';
import { mapOptions, OPTION_NAMES, valuesOf, withFilesMoved } from '../../formats/options/rules.js';
import { readWholeFile } from '../../system/streams/byte-stream.js';
import { besidePin } from './paths.js';

/**
 * Format 3 adds the profile ostree, 4 the release of composefs-rs, 5 the options that change files' data, and 6 a list
 * of platforms and manifests that hide private files.
 */
const PIN_VERSION = 6;
export const DEFAULT_PIN = 'composefs.lock.json';

/** Such a name becomes part of a file's name. */
export const PLATFORM_NAME = /^\w[\w.-]{0,40}(\/\w[\w.-]{0,40}){1,2}$/;

const path = v.pipe(v.string(), v.regex(/^[^\0]+$/, 'a path is needed'));
const blake3 = v.pipe(v.string(), v.regex(/^[\da-f]{64}$/i, '64 hex digits are needed'), v.toLowerCase());

function schemaOf(declaration: Declaration): v.GenericSchema {
  const { type, pinFormat } = declaration;
  const schema =
    type === 'choice'
      ? v.picklist(declaration.choices)
      : {
          boolean: v.boolean(),
          integer: v.pipe(v.number(), v.safeInteger()),
          list: v.array(v.string()),
          text: v.string(),
          file: path,
        }[type];
  // Pin format 1 writes each of its options. Newer options are written only if they are set,
  // so a pin that needs none stays in format 1.
  if (pinFormat > 1) return v.optional(schema);
  const fallback =
    type === 'choice'
      ? declaration.pinnedDefault
      : type === 'list'
        ? []
        : type === 'boolean'
          ? false
          : undefined;
  return fallback === undefined ? v.nullish(schema, null) : v.optional(schema as v.GenericSchema, fallback);
}

/** A pin's image options. Unknown ones are refused, because to ignore one would change the digest. */
const Options = v.strictObject(mapOptions(schemaOf));

const pinVersion = v.picklist([1, 2, 3, 4, 5, PIN_VERSION]);
const digest = v.pipe(
  v.string(),
  v.regex(/^([\da-f]{64}){1,2}$/i, '64 or 128 hex digits are needed'),
  v.toLowerCase(),
);
const formatVersion = v.picklist([0, 1, 2]);
const ORIGIN = {
  source: v.nullable(path),
  sourceDigest: v.optional(v.pipe(v.string(), v.regex(/^sha(256|512):[\da-f]+$/))),
  options: Options,
};
const FILES = {
  image: v.strictObject({ size: v.pipe(v.number(), v.safeInteger()), blake3 }),
  manifest: v.nullable(v.strictObject({ path, blake3, hidesPrivate: v.optional(v.literal(true)) })),
};
const platform = v.pipe(v.string(), v.regex(PLATFORM_NAME, 'a name such as linux/arm64 is needed'));

const OfOne = v.strictObject({ pinVersion, digest, formatVersion, ...ORIGIN, ...FILES });
/** It has no `digest` of its own, so that no script takes one platform's for another's. */
const OfAll = v.strictObject({
  pinVersion: v.literal(6),
  ...ORIGIN,
  platforms: v.pipe(
    v.array(v.strictObject({ platform, digest, formatVersion, ...FILES })),
    v.nonEmpty(),
    v.check(
      (all) => new Set(all.map((one) => one.platform)).size === all.length,
      'a platform is there twice',
    ),
  ),
});

/** What a file pins for one platform. Paths are relative to the file, except that reading resolves those in `options`. */
export interface Pin {
  digest: string;
  formatVersion: number;
  source: string | null;
  /** The digest of the OCI manifest, for a source in a registry. It came with pin format 2. */
  sourceDigest?: string;
  options: ImageOptions;
  image: { size: number; blake3: string };
  manifest: { path: string; blake3: string; hidesPrivate?: true } | null;
  /** The file has such a pin for each platform of the source. `options.platform` says which this is. */
  allPlatforms?: boolean;
}

/** What a pin was asked for, without what came of it. */
export interface PinSetting {
  source: string | null;
  options: ImageOptions;
  hasManifest: boolean;
  hidePrivate: boolean;
  allPlatforms: boolean;
}

export const settingOfPin = ({ source, options, manifest, allPlatforms = false }: Pin): PinSetting => ({
  source,
  options: allPlatforms ? { ...options, platform: undefined } : options,
  hasManifest: manifest !== null,
  hidePrivate: manifest?.hidesPrivate === true,
  allPlatforms,
});

/** The bytes of a pin file. The schema puts the fields in a fixed order, so that a change shows as one line. */
export function formatPins(pins: readonly Pin[]): Buffer {
  const { allPlatforms, ...first } = pins[0]!;
  const { source, sourceDigest } = first;
  const { options, hidePrivate } = settingOfPin(pins[0]!);
  const names = OPTION_NAMES.filter(
    (name) => IMAGE_OPTIONS[name].pinFormat === 1 || valuesOf(options, name).length > 0,
  );
  const common = {
    pinVersion: Math.max(
      profileOf(options).pinFormat,
      allPlatforms || hidePrivate ? 6 : sourceDigest ? 2 : 1,
      ...names.map((name) => IMAGE_OPTIONS[name].pinFormat),
    ),
    source,
    sourceDigest,
    options: mapOptions(
      ({ type }, name) => (type === 'list' ? valuesOf(options, name) : options[name]),
      names,
    ),
  };
  const platforms = pins.map(({ options: { platform }, digest, formatVersion, image, manifest }) => ({
    platform,
    digest,
    formatVersion,
    image,
    manifest,
  }));
  const document = allPlatforms
    ? v.parse(OfAll, { ...common, platforms })
    : v.parse(OfOne, { ...first, ...common });
  return Buffer.from(`${JSON.stringify(document, null, 2)}\n`);
}

const refusal = (message: string): ComposefsError => new ComposefsError('INVALID_PIN', message);

/** Checks only the shape. Files that the options name become paths from the working directory. */
export function parsePins(data: Buffer, file: string): Pin[] {
  const document = parseJson(data, 'INVALID_PIN') as { pinVersion?: unknown; platforms?: unknown } | null;
  const version = document?.pinVersion;
  if (version === undefined) throw refusal('it is not a pin file: it has no pinVersion');
  if (typeof version === 'number' && version > PIN_VERSION) {
    throw refusal(
      `it has the newer pin format ${version}, and this release reads up to ${PIN_VERSION}; upgrade composefs-toolchain`,
    );
  }
  const read =
    document!.platforms === undefined
      ? checkShape(OfOne, document, 'INVALID_PIN')
      : checkShape(OfAll, document, 'INVALID_PIN');
  const given = Object.fromEntries(Object.entries(read.options).filter(([, value]) => value !== null));
  const options = withFilesMoved(given, (named) => besidePin(file, named));
  if (!('platforms' in read)) return [{ ...read, options }];
  const { source, sourceDigest } = read;
  return read.platforms.map(({ platform, ...own }) => ({
    ...own,
    source,
    sourceDigest,
    options: { ...options, platform },
    allPlatforms: true,
  }));
}

/** Refuses a pin that contradicts itself. */
export function checkPin({ digest, options }: Pin): void {
  if (algorithmOf(digest) !== options.hash)
    throw refusal(`its digest is not a ${String(options.hash)} digest`);
  try {
    checkImageOptions(options);
  } catch (error) {
    throw refusal(`its options are not valid: ${(error as Error).message}`);
  }
}

export const readPinBytes = (file: string, run: RunOptions): Promise<Buffer> =>
  readWholeFile(file, MAX_JSON_SIZE, 'INVALID_PIN', run);

/** Reads and checks a pin file. It holds one pin, or one for each platform. */
export const readPins = (file: string, run: RunOptions): Promise<Pin[]> =>
  withinFile(file, async () => {
    const data = await readPinBytes(file, run);
    const line = conflictLine(decodeSavedText(data, 'INVALID_PIN').toString());
    const update = `cfs pin --update${file === DEFAULT_PIN ? '' : ` --pin=${shellWord(file)}`}`;
    if (line)
      throw new ComposefsError(
        'INVALID_PIN',
        `line ${line}: this is the marker of a merge conflict; to settle it, run: ${update}`,
        { line },
      );
    const pins = parsePins(data, file);
    pins.forEach(checkPin);
    return pins;
  });
