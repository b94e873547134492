// The paths in a pin, which are relative to the pin itself.
import { basename, dirname, isAbsolute, join, relative } from 'node:path';
import { invalidOption } from '../../base/errors.js';
import { showText } from '../../base/escape.js';
import { resolveSource, textWithPath } from '../../build/source-table.js';
import type { Input, Source } from '../../build/sources/source.js';
import { headOfExisting, realPath } from '../../system/files/filesystem.js';

/** A pin of all platforms has a manifest for each. */
export const manifestPathOf = (pin: string, platform?: string): string =>
  `${pin.replace(/\.json$/, '')}${platform === undefined ? '' : `.${platform.replaceAll('/', '-')}`}.manifest`;

export const packagesPathOf = (manifest: string): string => `${manifest.replace(/\.manifest$/, '')}.packages`;

/** A path as a pin records it. A symlink at its end is kept, because the next build may point that elsewhere. */
export const pathFromPin = (pin: string, path: string): string =>
  relative(realPath(dirname(pin)), join(realPath(dirname(path)), basename(path))) || '.';

/** How a pin names its source. Null for one that cannot be named again. */
export const sourceTextFor = (pin: string, source: Source): string | null =>
  (source.isReadOnce ? undefined : textWithPath(source, (path) => pathFromPin(pin, path))) ?? null;

/** A path that a pin has, as it is reached from the working directory. */
export function besidePin(pin: string, path: string): string {
  return isAbsolute(path) ? path : relative('.', join(realPath(dirname(pin)), path)) || '.';
}

/** The source that is given, or else the one that the pin names. */
export function sourceOfPin(pin: string, named: string | null, given: Input | undefined): Source {
  if (given !== undefined) return resolveSource(given);
  if (named === null) throw invalidOption(`${showText(pin)} names no source, so one must be given`);
  return resolveSource(textWithPath(resolveSource(named), (path) => besidePin(pin, path))!);
}

/** Whether a source is really a pin file. */
export function isPinFile({ text, path }: Source): boolean {
  const head =
    path !== undefined && text === path
      ? headOfExisting(path)?.toString('latin1').replaceAll('\0', '')
      : undefined;
  return head !== undefined && /^[^\w{]{0,9}\{\s*(<{7}.*\s*)?"[^]*?(pinVersion|platforms)"\s*:/.test(head);
}
