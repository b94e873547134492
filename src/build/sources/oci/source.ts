// A container image as a source: in a layout, an archive, a registry or a container engine.
import { isPath, parseReference } from '../../../formats/input/container-name.js';
import { parseName } from '../../../remote/registry/name.js';
import type { Source } from '../source.js';

/** Undefined if the text names no container image. */
export function containerSource(text: string): Source | undefined {
  const reference = parseReference(text);
  if (!reference) return undefined;
  const { transport, path, tag } = reference;
  // Before anything can repeat a name that holds a password.
  if (transport === 'docker') parseName(text);
  return {
    name: text,
    text,
    path: isPath(reference) ? path : undefined,
    isReadOnce: path === '-',
    spelledWith: (other) =>
      `${transport}:${other.replace(/^-$/, './-')}${tag === undefined ? '' : `:${tag}`}`,
    read: async (request) => (await import('./image.js')).readContainerImage(reference, request),
    platforms: async (run) => (await import('./image.js')).listPlatforms(reference, run),
  };
}
