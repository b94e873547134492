// The public function `check`.
import type { Input } from '../build/sources/source.js';
import { checkPins } from '../check/pin/check.js';
import { DEFAULT_PIN } from '../check/pin/file.js';
import type { CheckResult } from '../check/pin/result.js';
import type { ImageOptions } from '../formats/options/image-options.js';
import type { NetworkOptions } from '../remote/http/options.js';
import { openStores, type StorePaths } from '../store/reader.js';
import { argumentChecker } from './arguments/checker.js';
import { REVIEWING_OPTIONS, reviewOptionsOf, type ReviewingOptions } from './arguments/review-options.js';
import { NETWORK_OPTIONS, runOf, TEXT, TEXTS } from './arguments/schemas.js';
import { SOURCE } from './arguments/source-options.js';

export interface CheckOptions extends NetworkOptions, ReviewingOptions {
  /** The default is `composefs.lock.json`. */
  pin?: string | undefined;
  /** In place of the one that the pin names. */
  source?: Input | undefined;
  /** Where to look for the data of the pinned files, to say how they differ. */
  store?: StorePaths | undefined;
  /** Of a pin of all platforms, check only this one. */
  platform?: string | undefined;
}

const checkCall = argumentChecker<CheckOptions>('check', [], {
  ...NETWORK_OPTIONS,
  ...REVIEWING_OPTIONS,
  pin: TEXT,
  source: SOURCE,
  store: TEXTS,
  platform: TEXT,
});

/** @internal The command also refuses image flags that differ from the pin's. */
export async function checkWith(options: CheckOptions, image?: ImageOptions): Promise<CheckResult> {
  options = checkCall(options);
  const { pin: file = DEFAULT_PIN, source, platform } = options;
  const stores = [options.store ?? []].flat();
  openStores(stores).close();
  const review = await reviewOptionsOf(options);
  return checkPins({ file, source, platform, image, stores, review, run: runOf(options) });
}

/** Builds the source again with the pinned options, in memory, and compares. It never uses a cache. */
export const check = (options: CheckOptions = {}): Promise<CheckResult> => checkWith(options);
