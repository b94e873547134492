// Turns what a user gives into a source. This is the one place that knows every kind.
import { isAbsolute } from 'node:path';
import { hasTransport } from '../formats/input/container-name.js';
import { hasOstreePrefix } from '../formats/ostree/commit-name.js';
import { isGivenBytes, withoutUrl } from '../system/streams/given-streams.js';
import { ostreeSource } from './ostree/source.js';
import { directorySource, isDirectoryPath } from './sources/directory/source.js';
import { treeSource } from './sources/memory/source.js';
import { containerSource } from './sources/oci/source.js';
import type { Input, Source } from './sources/source.js';
import { streamSource } from './sources/stream/source.js';

/** The kinds that a prefix names, such as `oci:`. A new kind adds its line here. */
const PREFIXED: { hasPrefix(text: string): boolean; resolve(text: string): Source | undefined }[] = [
  { hasPrefix: hasTransport, resolve: containerSource },
  { hasPrefix: hasOstreePrefix, resolve: ostreeSource },
];

export function resolveSource(given: Input): Source {
  const input = withoutUrl(given);
  if (isGivenBytes(input)) return streamSource(input);
  if (typeof input !== 'string') return treeSource(input);
  for (const kind of PREFIXED) {
    const source = kind.resolve(input);
    if (source) return source;
  }
  return isDirectoryPath(input) ? directorySource(input) : streamSource(input);
}

/** The text of a source with its path changed. The result does not read as another kind, or as a flag. */
export function textWithPath(source: Source, move: (path: string) => string): string | undefined {
  if (source.path === undefined) return source.text;
  const path = move(source.path);
  if (source.spelledWith) return source.spelledWith(path);
  return path.startsWith('-') || PREFIXED.some((kind) => kind.hasPrefix(path)) ? `./${path}` : path;
}

/** The same source later, whatever happens to the working directory or to a `Tree` meanwhile. */
export function lastingSource(source: Source): Source {
  const text = textWithPath(source, (path) => (isAbsolute(path) ? path : `${process.cwd()}/${path}`));
  return text === undefined ? (source.snapshot?.() ?? source) : resolveSource(text);
}
