// The public functions `pin` and `updatePin`.
import { existsSync } from 'node:fs';
import { showText } from '../base/escape.js';
import { resolveSource } from '../build/source-table.js';
import type { Input } from '../build/sources/source.js';
import { keptOptions, keptSource, readEarlierPin } from '../check/pin/earlier.js';
import { DEFAULT_PIN } from '../check/pin/file.js';
import type { PinResult } from '../check/pin/make.js';
import { sourceOfPin } from '../check/pin/paths.js';
import { writePin } from '../check/pin/write.js';
import type { StorePaths } from '../store/reader.js';
import { argumentChecker } from './arguments/checker.js';
import { FLAG, TEXT, TEXTS, type Schemas } from './arguments/schemas.js';
import { requestOf, SOURCE, SOURCE_OPTIONS, type SourceOptions } from './arguments/source-options.js';

export interface PinOptions extends SourceOptions {
  /** The default is `composefs.lock.json`. */
  pin?: string | undefined;
  /** False leaves the manifest out. */
  manifest?: boolean | undefined;
  /** False does not look inside the files for what to warn of. Nor does a call with no `onWarning`. */
  lint?: boolean | undefined;
  /** In the manifest, list each file that others may not read by its digest, and not with its text. */
  hidePrivate?: boolean | undefined;
  /** Pin each platform of a container image. */
  allPlatforms?: boolean | undefined;
  /** Where the data of an image's or a dump's files is, so that the pin can keep its packages. */
  store?: StorePaths | undefined;
}

const PIN_OPTIONS: Schemas<PinOptions> = {
  ...SOURCE_OPTIONS,
  pin: TEXT,
  manifest: FLAG,
  lint: FLAG,
  hidePrivate: FLAG,
  allPlatforms: FLAG,
  store: TEXTS,
};

const checkPinCall = argumentChecker<PinOptions>('pin', [SOURCE], PIN_OPTIONS);

/** One object of options may go to `build` too, which has yet to make the store. */
const storesOf = ({ store = [] }: PinOptions): string[] => [store].flat().filter((path) => existsSync(path));

/** Records a source's digest, and all that is needed to get it again. */
export async function pin(input: Input, options: PinOptions = {}): Promise<PinResult> {
  options = checkPinCall(input, options);
  const {
    pin: file = DEFAULT_PIN,
    manifest = true,
    lint,
    hidePrivate = false,
    allPlatforms = false,
  } = options;
  const request = { ...requestOf(options), stores: storesOf(options) };
  return writePin({
    file,
    source: resolveSource(input),
    request,
    hasManifest: manifest,
    lint,
    hidePrivate,
    allPlatforms,
  });
}

export interface UpdatePinOptions extends PinOptions {
  /** In place of the one that the pin names. */
  source?: Input | undefined;
}

const checkUpdatePinCall = argumentChecker<UpdatePinOptions>('updatePin', [], {
  ...PIN_OPTIONS,
  source: SOURCE,
});

/**
 * Pins again, with the pinned source and options. An option that is given replaces the pinned one, and a list is added
 * to it. After a merge conflict, it keeps the options of both branches.
 */
export async function updatePin(options: UpdatePinOptions = {}): Promise<PinResult> {
  options = checkUpdatePinCall(options);
  const { pin: file = DEFAULT_PIN, lint } = options;
  const { image: given, run, strictDump } = requestOf(options);
  const earlier = await readEarlierPin(file, run);
  const had = (name: 'hasManifest' | 'hidePrivate' | 'allPlatforms'): boolean =>
    earlier.settings.some((setting) => setting[name]);
  const allPlatforms = options.allPlatforms ?? had('allPlatforms');
  const image = { ...keptOptions(file, earlier, given), ...(allPlatforms && { platform: given.platform }) };
  const result = await writePin({
    file,
    source: sourceOfPin(
      file,
      options.source === undefined ? keptSource(file, earlier) : null,
      options.source,
    ),
    request: { image, run, strictDump, stores: storesOf(options) },
    hasManifest: options.manifest ?? had('hasManifest'),
    hidePrivate: options.hidePrivate ?? had('hidePrivate'),
    allPlatforms,
    lint,
    earlier: earlier.pins,
  });
  if (!earlier.pins)
    run.onWarning?.(
      `the merge conflict in ${showText(file)} is settled, with the options of both branches; "cfs diff" with a branch's pin shows what is new to it`,
    );
  return result;
}
