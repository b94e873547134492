// Checks that an image is canonical: writing its tree again gives the same bytes, so nothing hides in it.
import { ComposefsError } from '../../../base/errors.js';
import { show } from '../../../base/escape.js';
import type { Steps } from '../../../base/steps.js';
import type { ProfileName } from '../../options/profiles.js';
import { MAX_INLINE, MAX_TARGET, xattrsFault } from '../../tree/limits.js';
import type { SortedTree } from '../../tree/sorted-tree.js';
import { INLINE } from '../../tree/table.js';
import type { Image } from '../read/image.js';
import { ImageLayout } from '../write/layout.js';
import { imageChunks } from '../write/writer.js';
import { recordBefore } from './record-map.js';

function* firstDifference(image: Buffer, chunks: Iterable<Buffer>): Steps<number | undefined> {
  let start = 0;
  for (const chunk of chunks) {
    const same = image.subarray(start, start + chunk.length);
    if (!chunk.equals(same)) return start + chunk.findIndex((byte, at) => byte !== same[at]);
    start += chunk.length;
    yield;
  }
  return start === image.length ? undefined : start;
}

/** Says where the image differs from what writing its tree gives, if it does. */
export function* whyNotCanonical(
  image: Image,
  tree: SortedTree,
): Steps<{ reason: string; offset?: number; path?: string } | undefined> {
  const { table } = tree;
  const faults = table.xattrLists.map(xattrsFault);
  const [row] = table.where(
    (at) =>
      faults[table.xattrs[at]!] !== undefined ||
      table.dataLength[at]! > (table.form[at] === INLINE ? MAX_INLINE : MAX_TARGET),
  );
  if (row !== undefined)
    return {
      reason: `its tree cannot be written: ${faults[table.xattrs[row]!] ?? 'the content or payload is too long'}`,
      path: show(table.path(row)),
    };

  const { formatVersion } = image.superblock;
  const differenceFrom = function* (profile?: ProfileName): Steps<number | undefined> {
    return yield* firstDifference(
      image.bytes.data,
      imageChunks(yield* ImageLayout.composefs(tree, { formatVersion, profile })),
    );
  };
  let offset: number | undefined;
  try {
    offset = yield* differenceFrom();
    // In a few odd cases composefs-rs writes other bytes, and they hide nothing either.
    if (offset === undefined || (formatVersion < 2 && (yield* differenceFrom('composefs-rs')) === undefined))
      return undefined;
  } catch (error) {
    if (!(error instanceof ComposefsError)) throw error;
    if (offset === undefined)
      return { reason: `its tree cannot be written: ${error.message}`, path: error.details.path };
  }

  const { kind, path, offset: start, size } = yield* recordBefore(image, offset);
  const place = `${offset < start + size ? 'in' : 'in the padding after'} the ${kind}${path === undefined ? '' : ` of ${path}`}`;
  return {
    reason: `writing its tree again gives other bytes, first at offset ${offset}, ${place}`,
    offset,
    path,
  };
}
