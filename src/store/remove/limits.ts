// Takes the limits on free space from the options and the configuration file.
import { dirname, isAbsolute, join } from 'node:path';
import { withinFile } from '../../base/errors.js';
import type { RunOptions } from '../../base/run.js';
import { readWholeFile } from '../../system/streams/byte-stream.js';
import { parseCullConfig, type CullConfig } from './cull-config.js';
import { resolveLimits, type SpaceLimits } from './space.js';

const MAX_CONFIG_SIZE = 1 << 20;

export interface LimitOptions {
  /** Percentages of free space, which win over those in `config`. */
  limits?: { [Name in keyof SpaceLimits]?: number | undefined } | undefined;
  /** A file in the syntax of cachefilesd.conf(5). */
  config?: string | undefined;
}

/** The limits in force, and the file's other settings. A relative `dir` starts at the file's directory. */
export async function readLimits(
  options: LimitOptions,
  run: RunOptions,
): Promise<CullConfig & { limits: SpaceLimits }> {
  const { config: file } = options;
  if (file === undefined) return { limits: resolveLimits(options.limits), nocull: false };
  return withinFile(file, async () => {
    const { limits, dir, nocull } = parseCullConfig(
      await readWholeFile(file, MAX_CONFIG_SIZE, 'INVALID_CONFIG', run),
    );
    return {
      limits: resolveLimits(limits, options.limits),
      nocull,
      dir: dir === undefined || isAbsolute(dir) ? dir : join(dirname(file), dir),
    };
  });
}
