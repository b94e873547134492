// The public function `check`.
import { planReading } from '../build/pipeline/plan.js';
import { withReading } from '../build/pipeline/read.js';
import { LayerTrace } from '../build/sources/oci/trace.js';
import type { Input } from '../build/sources/source.js';
import { DEFAULT_PIN, readPin } from '../check/pin/file.js';
import { judge } from '../check/pin/judge.js';
import { sourceOfPin } from '../check/pin/paths.js';
import type { CheckResult } from '../check/pin/result.js';
import { flagsFor } from '../formats/options/rules.js';
import type { NetworkOptions } from '../remote/http/options.js';
import { argumentChecker } from './arguments/checker.js';
import { NETWORK_OPTIONS, runOf, TEXT } from './arguments/schemas.js';
import { SOURCE } from './arguments/source-options.js';

export interface CheckOptions extends NetworkOptions {
  /** The default is `composefs.lock.json`. */
  pin?: string | undefined;
  /** In place of the one that the pin names. */
  source?: Input | undefined;
}

const checkCall = argumentChecker<CheckOptions>('check', [], {
  ...NETWORK_OPTIONS,
  pin: TEXT,
  source: SOURCE,
});

/** Builds the source again with the pinned options, in memory, and compares. It never uses a cache. */
export async function check(options: CheckOptions = {}): Promise<CheckResult> {
  options = checkCall(options);
  const { pin: file = DEFAULT_PIN } = options;
  const run = runOf(options);
  const pin = await readPin(file, run);
  const source = sourceOfPin(file, pin.source, options.source);
  // A pin's exclusions were looked at when it was made, so none is warned of.
  const planned = await withReading(
    source,
    { image: pin.options, run, trace: new LayerTrace() },
    planReading,
  );
  if (
    options.source !== undefined &&
    planned.wasImage &&
    flagsFor({ ...pin.options, hash: undefined }).length > 0
  )
    run.onWarning?.(
      'the pinned options were applied to the image; to check the unchanged file against the pin, use "cfs verify IMAGE --pin FILE"',
    );
  return judge(file, pin, source, planned, run);
}
