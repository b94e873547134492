// The export format `oci`: a container image.
import { invalidOption } from '../../../base/errors.js';
import { showText } from '../../../base/escape.js';
import { checkInteger } from '../../../base/run.js';
import { parseReference } from '../../../formats/input/container-name.js';
import { parseName } from '../../../remote/registry/name.js';
import { parsePlatform } from '../../sources/oci/platform.js';
import type { Format } from '../format.js';

/** Docker runs an image of up to 125 layers. The default leaves the other half to images that build on ours. */
const [USUAL_LAYERS, MOST_LAYERS] = [64, 120];

function pairsOf(flag: string, given: string | readonly string[] = []): Map<string, string> {
  const split = (text: string): [string, string] => {
    const at = text.indexOf('=');
    if (at <= 0) throw invalidOption(`${flag} is KEY=VALUE for a container image, not "${showText(text)}"`);
    return [text.slice(0, at), text.slice(at + 1)];
  };
  return new Map([given].flat().map(split));
}

export const CONTAINER_FORMAT: Format = {
  output: 'container',
  takes: ['label', 'base', 'maxLayers', 'cmd', 'entrypoint', 'env'],
  hashes: 'none',
  writerFor({ label, env, cmd, entrypoint, platform, base, maxLayers = USUAL_LAYERS }) {
    checkInteger('--max-layers', maxLayers, 1, MOST_LAYERS);
    const baseReference = base === undefined ? undefined : parseReference(base);
    if (base !== undefined && !baseReference)
      throw invalidOption('--base names a container image, as in oci:PATH:TAG or docker://HOST/NAME:TAG');
    // Before anything can repeat a name that holds a password.
    if (baseReference?.transport === 'docker') parseName(base!);
    const settings = {
      labels: pairsOf('--label', label),
      env: pairsOf('--env', env),
      cmd,
      entrypoint,
      platform: platform === undefined ? undefined : parsePlatform(platform),
    };
    return async (input, out) =>
      (await import('./export.js')).exportContainer(input, out as string, {
        settings,
        base: baseReference,
        maxLayers,
      });
  },
};
