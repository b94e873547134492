// Images made and taken apart in memory.
import { atOnce } from '../../dist/base/steps.js';
import { DumpParser } from '../../dist/formats/dump/parser.js';
import { openImage } from '../../dist/formats/erofs/read/image.js';
import { wholeImage } from '../../dist/formats/erofs/write/writer.js';
import { layOut, mapRecords } from './at-once.js';

export function parseDump(dump, { strict = false, chunkSize = Infinity } = {}) {
  const data = Buffer.from(dump);
  const parser = new DumpParser(strict);
  for (let at = 0; at < data.length; at += chunkSize) parser.push(data.subarray(at, at + chunkSize));
  return atOnce(parser.finish());
}

export const imageOf = (dump, options = {}) => wholeImage(layOut(parseDump(dump, options), options));

/** Finds a record, so that a test can damage it. `name` picks a dirent or an xattr. */
export const recordIn = (image, kind, path, name) =>
  mapRecords(openImage(image)).find(
    (record) => record.kind === kind && record.path === path && record.fields.name === name,
  );
