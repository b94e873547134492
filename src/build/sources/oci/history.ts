// Finds the build step that made each layer: https://github.com/opencontainers/image-spec/blob/main/config.md
import * as v from 'valibot';
import { toBytes } from '../../../base/bytes.js';
import { show } from '../../../base/escape.js';

/** A result repeats the step for each path, and a step can be a whole script. */
const MAX_CREATED_BY = 500;

/** A layer of a container image, and where it came from. */
export interface LayerOrigin {
  /** The lowest layer is 1. */
  number: number;
  /** As the manifest has it. For `docker-archive:`, that of the uncompressed tar. */
  digest: string;
  /** The history's `created_by`, escaped, and cut after 500 characters. Null if the image does not say. */
  createdBy: string | null;
}

const Config = v.object({
  history: v.array(
    v.object({ created_by: v.fallback(v.string(), ''), empty_layer: v.nullish(v.boolean(), false) }),
  ),
});

function shortened(text: string): string {
  const start = [...text.slice(0, 2 * MAX_CREATED_BY)].slice(0, MAX_CREATED_BY).join('');
  return show(toBytes(start)) + (start.length < text.length ? '...' : '');
}

/** A history that is malformed, or has a step too many or too few, is passed over: it could blame the wrong step. */
export function originsOf(layers: readonly { digest: string }[], config: unknown): LayerOrigin[] {
  const parsed = v.safeParse(Config, config, { abortEarly: true });
  const steps = parsed.success ? parsed.output.history.filter((step) => !step.empty_layer) : [];
  return layers.map(({ digest }, index) => {
    const text = steps.length === layers.length ? steps[index]!.created_by : '';
    return { number: index + 1, digest, createdBy: text === '' ? null : shortened(text) };
  });
}
