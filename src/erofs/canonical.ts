import { ComposefsError } from '../base/errors.js';
import type { Directory } from '../tree/inode.js';
import { checkLimits } from '../tree/shape.js';
import { Layout } from './layout.js';
import type { ImageReader } from './reader.js';
import { mapRecords } from './record-map.js';
import type { StoredDirectory } from './traverse.js';
import { imageChunks } from './writer.js';

function firstDifference(image: Buffer, chunks: Iterable<Buffer>): number | undefined {
  let start = 0;
  for (const chunk of chunks) {
    const same = image.subarray(start, start + chunk.length);
    if (!chunk.equals(same)) return start + chunk.findIndex((byte, at) => byte !== same[at]);
    start += chunk.length;
  }
  return start === image.length ? undefined : start;
}

/** Says where the image differs from what writing its tree gives, if it does. For formats 0 and 1. */
export function whyNotCanonical(
  reader: ImageReader,
  directories: readonly StoredDirectory[],
  root: Directory,
): { reason: string; offset?: number; path?: string } | undefined {
  try {
    checkLimits(root);
  } catch (error) {
    if (!(error instanceof ComposefsError)) throw error;
    return { reason: `its tree cannot be written: ${error.message}`, path: error.details.path };
  }
  const { formatVersion } = reader.superblock;
  const layout = Layout.composefs(root, { minVersion: formatVersion, maxVersion: formatVersion });
  const offset = firstDifference(reader.bytes.data, imageChunks(layout));
  if (offset === undefined) return undefined;

  const {
    kind,
    path,
    offset: start,
    size,
  } = mapRecords(reader, directories).findLast((record) => record.offset <= offset)!;
  const place = `${offset < start + size ? 'in' : 'in the padding after'} the ${kind}${path === undefined ? '' : ` of ${path}`}`;
  return {
    reason: `writing its tree again gives other bytes, first at offset ${offset}, ${place}`,
    offset,
    path,
  };
}
