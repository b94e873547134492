// Looks for a few of an image's objects in its stores, to warn of a wrong store.
// The kernel mounts an image over any directory, and only reading a file shows that its object is not there.
import { closeSync, constants, existsSync, fstatSync, openSync } from 'node:fs';
import { toBuffer, toBytes } from '../../base/bytes.js';
import { ComposefsError, orNothing } from '../../base/errors.js';
import { plural, show, showText } from '../../base/escape.js';
import { openImage } from '../../formats/erofs/read/image.js';
import { MAX_IMAGE_SIZE } from '../../formats/erofs/records.js';
import { readTop } from '../../formats/erofs/read/reader.js';
import { systemCall } from '../../system/process/addon.js';
import { readAllSync } from '../../system/streams/descriptors.js';
import type { Table } from '../../formats/tree/table.js';

// Only so many rows are read, and so many objects looked for, because a mount must stay quick with any image.
const ROWS = 2000;
const SAMPLES = 32;

function topOf(fd: number): Table | undefined {
  const { size } = fstatSync(fd);
  const read = (into: Buffer, position: number): Buffer => {
    readAllSync(fd, into, position);
    return into;
  };
  try {
    return size > MAX_IMAGE_SIZE ? undefined : orNothing(() => readTop(openImage({ size, read }), ROWS));
  } catch (error) {
    // If we cannot read the image, there is no warning. The kernel decides whether it can be mounted.
    if (error instanceof ComposefsError) return undefined;
    throw error;
  }
}

function lacksVerity(file: Buffer): boolean {
  const fd = orNothing(() => openSync(file, constants.O_RDONLY | constants.O_NONBLOCK));
  if (fd === undefined) return false;
  const size = orNothing(() => systemCall('measureVerity', fd, Buffer.alloc(65)));
  closeSync(fd);
  return size === undefined;
}

/** Looks at a few objects of the open image. One warning is for any mount, and one for a mount that checks them. */
export function spotCheck(
  fd: number,
  stores: readonly string[],
  mayCheck: boolean,
): { missing?: string | undefined; withoutVerity?: string | undefined } {
  const table = topOf(fd);
  if (!table) return {};
  const files = table.externalFiles().filter((row) => table.dataLength[row] !== 0);
  const samples = files.filter((_, index) => index % Math.ceil(files.length / SAMPLES) === 0);
  const objects = samples.map((row) =>
    stores.map((store) => toBuffer(`${toBytes(store)}/${table.data(row)}`)).find(existsSync),
  );
  const warning = (
    what: string,
    isLacking: (object: Buffer | undefined) => boolean,
    advice: string,
  ): string | undefined => {
    const lacking = samples.filter((_, index) => isLacking(objects[index]));
    if (lacking.length === 0) return undefined;
    const subject = `${stores.map(showText).join(' and ')} ${stores.length > 1 ? 'lack' : 'lacks'}`;
    return `${subject} ${what} of ${lacking.length} of the ${plural(samples.length, 'file')} looked at, so ${show(table.path(lacking[0]!))} cannot be read; ${advice}`;
  };
  return {
    missing: warning('the objects', (object) => !object, '"cfs verify" with --store lists them all'),
    withoutVerity: warning(
      'fs-verity on the objects',
      (object) => mayCheck && object !== undefined && lacksVerity(object),
      '"cfs store verify" with --enable-verity turns it on, where the filesystem has it',
    ),
  };
}
