// The public functions `pin` and `updatePin`.
import { resolveSource } from '../build/source-table.js';
import type { Input } from '../build/sources/source.js';
import { DEFAULT_PIN, readPin } from '../check/pin/file.js';
import { sourceOfPin } from '../check/pin/paths.js';
import { writePin, type PinResult } from '../check/pin/write.js';
import type { ImageOptions } from '../formats/options/image-options.js';
import { hasTimeOption, mapOptions, TIME_OPTIONS, valuesOf } from '../formats/options/rules.js';
import { argumentChecker } from './arguments/checker.js';
import { FLAG, TEXT } from './arguments/schemas.js';
import { requestOf, SOURCE, SOURCE_OPTIONS, type SourceOptions } from './arguments/source-options.js';

export interface PinOptions extends SourceOptions {
  /** The default is `composefs.lock.json`. */
  pin?: string | undefined;
  /** False leaves the manifest out. */
  manifest?: boolean | undefined;
  /** False does not look inside the files for what to warn of. Nor does a call with no `onWarning`. */
  lint?: boolean | undefined;
}

const checkPinCall = argumentChecker<PinOptions>('pin', [SOURCE], {
  ...SOURCE_OPTIONS,
  pin: TEXT,
  manifest: FLAG,
  lint: FLAG,
});

/** Records a source's digest, and all that is needed to get it again. */
export async function pin(input: Input, options: PinOptions = {}): Promise<PinResult> {
  options = checkPinCall(input, options);
  return writePin(
    resolveSource(input),
    options.pin ?? DEFAULT_PIN,
    { manifest: options.manifest !== false, lint: options.lint },
    requestOf(options),
  );
}

export interface UpdatePinOptions extends PinOptions {
  /** In place of the one that the pin names. */
  source?: Input | undefined;
}

const checkUpdatePinCall = argumentChecker<UpdatePinOptions>('updatePin', [], {
  ...SOURCE_OPTIONS,
  pin: TEXT,
  manifest: FLAG,
  lint: FLAG,
  source: SOURCE,
});

/** Pins again, with the pinned source and options. An option that is given replaces the pinned one, and a list is added to it. */
export async function updatePin(options: UpdatePinOptions = {}): Promise<PinResult> {
  options = checkUpdatePinCall(options);
  const { pin: file = DEFAULT_PIN } = options;
  const { image: given, run, strictDump } = requestOf(options);
  const earlier = await readPin(file, run);
  // The time options are three ways to say one thing, so one that is given replaces them all.
  const kept = { ...earlier.options };
  if (hasTimeOption(given)) for (const name of TIME_OPTIONS) kept[name] = undefined;
  const image = mapOptions(({ type }, name) =>
    type === 'list' && given[name]
      ? [...new Set([...valuesOf(kept, name), ...(given[name] as string[])])]
      : (given[name] ?? kept[name]),
  ) as ImageOptions;
  const source = sourceOfPin(file, earlier.source, options.source);
  return writePin(
    source,
    file,
    { manifest: options.manifest ?? earlier.manifest !== null, lint: options.lint },
    { image, run, strictDump },
  );
}
