// The pin file's format. What one release has written, every later one must read.
import * as v from 'valibot';
import { algorithmOf } from '../../base/algorithms.js';
import { ComposefsError, withinFile } from '../../base/errors.js';
import { checkShape, MAX_JSON_SIZE, parseJson } from '../../base/json.js';
import type { RunOptions } from '../../base/run.js';
import { checkImageOptions } from '../../build/pipeline/check-options.js';
import type { Declaration } from '../../formats/options/declaration.js';
import { IMAGE_OPTIONS, type ImageOptions } from '../../formats/options/image-options.js';
import { profileOf } from '../../formats/options/profiles.js';
import { mapOptions, OPTION_NAMES, valuesOf, withFilesMoved } from '../../formats/options/rules.js';
import { readWholeFile } from '../../system/streams/byte-stream.js';
import { besidePin } from './paths.js';

/** Format 3 adds the profile ostree, 4 the release of composefs-rs, and 5 the options that change files' data. */
const PIN_VERSION = 5;
export const DEFAULT_PIN = 'composefs.lock.json';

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

const Pin = v.strictObject({
  pinVersion: v.picklist([1, 2, 3, 4, PIN_VERSION]),
  digest: v.pipe(
    v.string(),
    v.regex(/^([\da-f]{64}){1,2}$/i, '64 or 128 hex digits are needed'),
    v.toLowerCase(),
  ),
  formatVersion: v.picklist([0, 1, 2]),
  source: v.nullable(path),
  sourceDigest: v.optional(v.pipe(v.string(), v.regex(/^sha(256|512):[\da-f]+$/))),
  options: Options,
  image: v.strictObject({ size: v.pipe(v.number(), v.safeInteger()), blake3 }),
  manifest: v.nullable(v.strictObject({ path, blake3 })),
});

/** A pin's content. Paths are relative to the pin file, except that `readPin` resolves those in `options`. */
export interface Pin {
  digest: string;
  formatVersion: number;
  source: string | null;
  /** The digest of the OCI manifest, for a source in a registry. It came with pin format 2. */
  sourceDigest?: string;
  options: ImageOptions;
  image: { size: number; blake3: string };
  manifest: { path: string; blake3: string } | null;
}

/** The bytes of a pin file. The schema puts the fields in a fixed order, so that a change shows as one line. */
export function formatPin(pin: Pin): Buffer {
  const { options, sourceDigest } = pin;
  const names = OPTION_NAMES.filter(
    (name) => IMAGE_OPTIONS[name].pinFormat === 1 || valuesOf(options, name).length > 0,
  );
  const known = mapOptions(
    ({ type }, name) => (type === 'list' ? valuesOf(options, name) : options[name]),
    names,
  );
  const document = v.parse(Pin, {
    pinVersion: Math.max(
      profileOf(options).pinFormat,
      sourceDigest ? 2 : 1,
      ...names.map((name) => IMAGE_OPTIONS[name].pinFormat),
    ),
    ...pin,
    options: known,
  });
  return Buffer.from(`${JSON.stringify(document, null, 2)}\n`);
}

function parsePin(data: Buffer): Pin {
  const refusal = (message: string): ComposefsError => new ComposefsError('INVALID_PIN', message);
  const document = parseJson(data, 'INVALID_PIN');
  const version = (document as { pinVersion?: unknown } | null)?.pinVersion;
  if (version === undefined) throw refusal('it is not a pin file: it has no pinVersion');
  if (typeof version === 'number' && version > PIN_VERSION) {
    throw refusal(
      `it has the newer pin format ${version}, and this release reads up to ${PIN_VERSION}; upgrade composefs-toolchain`,
    );
  }
  const pin = checkShape(Pin, document, 'INVALID_PIN');
  if (algorithmOf(pin.digest) !== pin.options.hash)
    throw refusal(`its digest is not a ${String(pin.options.hash)} digest`);
  const options = Object.fromEntries(
    Object.entries(pin.options).filter(([, value]) => value !== null),
  ) as ImageOptions;
  try {
    checkImageOptions(options);
  } catch (error) {
    throw refusal(`its options are not valid: ${(error as Error).message}`);
  }
  return { ...pin, options };
}

/** Reads and checks a pin. Files that its options name become paths from the working directory. */
export const readPin = (file: string, run: RunOptions): Promise<Pin> =>
  withinFile(file, async () => {
    const pin = parsePin(await readWholeFile(file, MAX_JSON_SIZE, 'INVALID_PIN', run));
    return { ...pin, options: withFilesMoved(pin.options, (named) => besidePin(file, named)) };
  });
