import { basename, dirname, isAbsolute, join, relative } from 'node:path';
import { realPath } from '../../platform/filesystem.js';
import { OCI_PREFIX, parseReference } from '../../sources/oci/reference.js';

/** Changes the path in a source, and keeps the result from reading as another kind of source. */
function mapSource(source: string, map: (path: string) => string): string {
  if (!source.startsWith(OCI_PREFIX)) {
    const path = map(source);
    return path.startsWith('-') || path.startsWith(OCI_PREFIX) ? `./${path}` : path;
  }
  const { path, tag } = parseReference(source);
  return `${OCI_PREFIX}${map(path)}${tag === undefined ? '' : `:${tag}`}`;
}

export const manifestPathOf = (pin: string): string => `${pin.replace(/\.json$/, '')}.manifest`;

/** A symlink that is the source itself is kept, because it may be what the next build moves. */
export function relativeToPin(pin: string, source: string): string {
  return mapSource(
    source,
    (path) => relative(realPath(dirname(pin)), join(realPath(dirname(path)), basename(path))) || '.',
  );
}

export function besidePin(pin: string, path: string): string {
  return isAbsolute(path) ? path : relative('.', join(realPath(dirname(pin)), path)) || '.';
}

export const sourceBesidePin = (pin: string, source: string): string =>
  mapSource(source, (path) => besidePin(pin, path));
