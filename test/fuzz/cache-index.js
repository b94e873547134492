// The index of a cache. Whatever its bytes, it gives a fault, or sections that lie end to end within the file.
import assert from 'node:assert/strict';
import { hash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { readIndex } from '../../dist/build/cache/format.js';

const HEADER = 24;
const CHECKSUM = 32;

/** Blind changes would hardly ever pass the index's checksum, so it is put right. */
function withChecksum(input) {
  const data = Buffer.from(input);
  const end = data.length < HEADER ? Infinity : HEADER + data.readUInt32LE(HEADER - 4);
  if (end + CHECKSUM <= data.length) hash('sha256', data.subarray(0, end), 'buffer').copy(data, end);
  return data;
}

/** A file of format 2 with this text as its index, and 12 bytes of sections. */
function fileAround(index) {
  const header = Buffer.from('cfs digest cache\x02\0\0\0\0\0\0\0');
  header.writeUInt32LE(index.length, HEADER - 4);
  return withChecksum(Buffer.concat([header, index, Buffer.alloc(CHECKSUM + 12)]));
}

function checkIndex(file) {
  const sections = readIndex(file.length, (offset, length) => {
    assert(offset + length <= file.length, 'a read goes beyond the file');
    return file.subarray(offset, offset + length);
  });
  if (typeof sections === 'string') return;
  let end = file.length;
  for (const { key, checksum, offset, size } of sections.toReversed()) {
    assert(typeof key === 'string' && typeof checksum === 'string');
    assert(Number.isSafeInteger(size) && size >= 0 && offset >= 0 && offset + size === end);
    end = offset;
  }
}

export const CACHE_INDEX = {
  seeds: () => [
    readFileSync('fixtures/formats/layers-2.cache'),
    readFileSync('fixtures/formats/digests.cache'),
    Buffer.from('[["layer",5,"00"],["directory",7,""],["file",0,"11"]]'),
  ],
  run(data) {
    for (const file of [data, withChecksum(data), fileAround(data)]) checkIndex(file);
  },
};
