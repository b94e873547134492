// A container image as a source: in a layout, an archive, a registry or a container engine.
import { parseName } from '../../../remote/registry/name.js';
import { contentOfFiles } from '../plain-files.js';
import type { Source, SourceTraits } from '../source.js';
import { isPath, parseReference } from '../../../formats/input/container-name.js';

const CONTAINER: SourceTraits = {
  kind: 'oci',
  noun: 'a container image',
  hasData: true,
  dropsHardlinks: true,
  isForeign: true,
  hasLayers: true,
  usesCache: true,
};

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
    async read(request) {
      const { readContainerImage } = await import('./image.js');
      const { tree, ...facts } = await readContainerImage(reference, request);
      return { ...(await contentOfFiles(CONTAINER, tree, request)), ...facts };
    },
  };
}
