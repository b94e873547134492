// The options of every function that takes a source, and how they are split for the pipeline.
import * as v from 'valibot';
import type { PlanRequest } from '../../build/pipeline/read.js';
import type { Source } from '../../build/sources/source.js';
import type { ImageOptions } from '../../formats/options/image-options.js';
import { mapOptions, OPTION_NAMES } from '../../formats/options/rules.js';
import { EditableTree } from '../../formats/tree/tree.js';
import type { NetworkOptions } from '../../remote/http/options.js';
import type { StorePaths } from '../../store/reader.js';
import { FLAG, IMAGE, LIST, NETWORK_OPTIONS, NUMBER, runOf, TEXT, type Schemas } from './schemas.js';

export interface SourceOptions extends ImageOptions, NetworkOptions {
  /** The default for `clampMtime`. It leaves a source that is an image as it is. */
  sourceDateEpoch?: number | undefined;
  /** Refuse a dump for the reasons that `CFS_PARSE_STRICT` adds. */
  strictDump?: boolean | undefined;
}

export const SOURCE = v.union(
  [IMAGE, v.instance(EditableTree)],
  'a string or a Tree, or a URL, bytes or a stream',
);

const SCHEMAS = { boolean: FLAG, integer: NUMBER, choice: TEXT, text: TEXT, file: TEXT, list: LIST };

export const SOURCE_OPTIONS: Schemas<SourceOptions> = {
  ...NETWORK_OPTIONS,
  ...mapOptions(({ type }) => SCHEMAS[type]),
  sourceDateEpoch: NUMBER,
  strictDump: FLAG,
};

/** Splits checked options into what shapes the image and what governs the run, which then travel apart. */
export function requestOf(options: SourceOptions): PlanRequest {
  const given = OPTION_NAMES.filter((name) => options[name] !== undefined);
  const { sourceDateEpoch, strictDump } = options;
  return {
    image: mapOptions((_, name) => options[name], given) as ImageOptions,
    run: runOf(options),
    sourceDateEpoch,
    strictDump,
  };
}

export interface PinnedOptions extends SourceOptions {
  /** Take this pin file's options, and throw a `PinMismatchError` unless the source then has the pinned digest. */
  pin?: string | undefined;
}

export const PINNED_OPTIONS: Schemas<PinnedOptions> = { ...SOURCE_OPTIONS, pin: TEXT };

/** The request of a function that takes a pin. `outcome` is what the error of a mismatch says was left undone. */
export async function pinnedRequestOf(
  source: Source,
  options: PinnedOptions & { store?: StorePaths | undefined },
  outcome?: string,
): Promise<PlanRequest> {
  const [request, { pin, store = [] }] = [requestOf(options), options];
  if (pin === undefined) return request;
  return (await import('../../check/pin/hold.js')).holdToPin(pin, source, request, [store].flat(), outcome);
}
