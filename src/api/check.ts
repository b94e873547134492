// The public function `check`.
import { planReading } from '../build/pipeline/plan.js';
import { withReading } from '../build/pipeline/read.js';
import { GUESS_NOTHING } from '../build/sources/kept-files.js';
import { LayerTrace } from '../build/sources/oci/trace.js';
import type { Input } from '../build/sources/source.js';
import { DEFAULT_PIN, readPin } from '../check/pin/file.js';
import { judge } from '../check/pin/judge.js';
import { sourceOfPin } from '../check/pin/paths.js';
import type { CheckResult } from '../check/pin/result.js';
import { flagsFor } from '../formats/options/rules.js';
import type { NetworkOptions } from '../remote/http/options.js';
import { openStores, type StorePaths } from '../store/reader.js';
import { argumentChecker } from './arguments/checker.js';
import { FLAG, NETWORK_OPTIONS, runOf, TEXT, TEXTS } from './arguments/schemas.js';
import { SOURCE } from './arguments/source-options.js';

export interface CheckOptions extends NetworkOptions {
  /** The default is `composefs.lock.json`. */
  pin?: string | undefined;
  /** In place of the one that the pin names. */
  source?: Input | undefined;
  /** Where to look for the data of the pinned files, to say how they differ. */
  store?: StorePaths | undefined;
  /** Give each text file that differs its unified diff. */
  patch?: boolean | undefined;
  /** False does not look inside the files whose contents differ, which saves reading an archive again. */
  explain?: boolean | undefined;
}

const checkCall = argumentChecker<CheckOptions>('check', [], {
  ...NETWORK_OPTIONS,
  pin: TEXT,
  source: SOURCE,
  store: TEXTS,
  patch: FLAG,
  explain: FLAG,
});

/** Builds the source again with the pinned options, in memory, and compares. It never uses a cache. */
export async function check(options: CheckOptions = {}): Promise<CheckResult> {
  options = checkCall(options);
  const { pin: file = DEFAULT_PIN, patch, explain } = options;
  const run = runOf(options);
  const pin = await readPin(file, run);
  const source = sourceOfPin(file, pin.source, options.source);
  const stores = [options.store ?? []].flat();
  openStores(stores).close();
  const request = { image: pin.options, run, stores, trace: new LayerTrace(), wish: GUESS_NOTHING };
  return withReading(source, request, async (reading) => {
    // A pin's exclusions were looked at when it was made, so none is warned of.
    const planned = await planReading(reading);
    if (
      options.source !== undefined &&
      planned.wasImage &&
      flagsFor({ ...pin.options, hash: undefined }).length > 0
    )
      run.onWarning?.(
        'the pinned options were applied to the image; to check the unchanged file against the pin, use "cfs verify IMAGE --pin FILE"',
      );
    return judge(file, pin, planned, { reading, stores, patch, explain });
  });
}
